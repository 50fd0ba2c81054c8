"""Which proposals the likelihood keeps."""
