"""Small OpenQuake jobs that the demo and the tests run."""
