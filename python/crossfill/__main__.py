from crossfill._demo import demo

demo()
