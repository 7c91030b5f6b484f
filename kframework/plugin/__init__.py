"""What a plugin implements, and how it is found, called and sent to a worker."""
