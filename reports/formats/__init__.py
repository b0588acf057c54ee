"""The report model as HTML, PDF, CSV and LaTeX."""
