"""Two ways to run a scheme on a model, behind the one `System` interface."""
