"""The report's figures, each one journal column wide."""
