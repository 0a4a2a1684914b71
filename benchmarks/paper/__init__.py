"""The figures and tables of Aicher, Jacobs and Clauset (2015). docs/paper.md has the results."""
