"""The experiments behind reproduce_paper.py and check_claims.py."""
