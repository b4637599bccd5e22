"""The rules that size a compressed reservoir. They decide how fast the refinements converge, and never to what.

reservoirs       which reservoirs share their modes, and which of their joint states count for less
baths, sizes     for a bath: the paths that it must be good for, and then its kind and its size
exchange         for a lead or a rotating wave: the scales on which it must be right,
exchange_sizes   and its size
tilt             what real fields add to those
"""
