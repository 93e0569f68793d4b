cq_add_subfolders()
