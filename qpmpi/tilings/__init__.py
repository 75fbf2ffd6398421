"""Internal: the paper's theory of cut-and-project sets and proximal coincidence point sets (PCPS)."""
