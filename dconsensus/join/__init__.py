"""Large tables, read in parts and joined by id in stages. The result is a label matrix in the job's folder."""
