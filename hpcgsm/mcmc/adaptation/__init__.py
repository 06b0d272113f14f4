"""What warm-up learns from the kernels' records. Each rule takes a tuning and gives a new one."""
