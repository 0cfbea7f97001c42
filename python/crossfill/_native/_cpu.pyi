level: int  # 0 for baseline, 1 for AVX2, 2 for AVX-512.
