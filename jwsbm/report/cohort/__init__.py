"""A cohort's tests as tables and as one web page."""
