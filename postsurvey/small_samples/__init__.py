"""Empty cells, outliers, nonresponse and small domains (Rao 1985)."""
