"""Internal: pictures, pages and files for other programs."""
