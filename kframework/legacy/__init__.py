"""What only old plugins, study files and folders need."""
