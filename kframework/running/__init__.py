"""Computing cells: here, in worker processes or on a cluster; and keeping each as it ends."""
