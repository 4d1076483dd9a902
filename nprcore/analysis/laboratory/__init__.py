"""The structure of a laboratory's table: what the study declares of it, and what it leaves undeclared."""
