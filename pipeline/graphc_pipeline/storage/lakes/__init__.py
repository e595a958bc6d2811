"""Read and write Delta and Iceberg tables. Their libraries know the formats, and our stores carry the bytes."""
