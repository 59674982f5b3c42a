"""One block in memory: its R, the merge of two triangles, and its Q."""
