"""The model. A slot is composed of stages, and each stage is a file.

A stage owns its scenario fields and their checks (``FIELDS``, ``check``), its constants and state
(a named tuple, from ``build``), its observation columns (``columns``) and its kernels.
"""
