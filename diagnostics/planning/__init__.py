"""Back-tests, plots and the report of staffing plans."""
