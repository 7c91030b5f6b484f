"""Two ways to integrate a discrete problem in time, and the choice between them."""
