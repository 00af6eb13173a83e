"""What the experiment is: a validated description, its materials and its shapes."""
