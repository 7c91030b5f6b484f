"""What every stage uses: array types, errors, digests, the cache and the machine's limits."""
