"""Cohorts: which bundles differ between subjects. See docs/cohorts.md."""
