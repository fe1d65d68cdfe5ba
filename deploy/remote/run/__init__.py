"""One run, or one preflight, over SSH."""
