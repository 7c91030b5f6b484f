"""Tables, plots and the report page, from saved data alone."""
