"""Internal: minimisers and an eigensolver that know only vectors."""
