"""What every other folder may use: progress, records, memos, text and drawing."""
