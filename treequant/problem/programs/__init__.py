"""Programs that belong to no modelling package: joining, scaling and solving them."""
