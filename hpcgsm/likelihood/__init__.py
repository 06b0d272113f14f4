"""The likelihood of tiles of days given their latents. Only this package calls the day kernels in C++."""
