cq_add_tests(widgets WIDGETS LIBRARIES cq_widgets)
