"""The HTML report and its plots, drawn from a summary and an overview of fixed size."""
