"""The exact optimum of the joint MDP, and the policy that reaches it."""
