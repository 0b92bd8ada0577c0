def write_hazard_report(*a):
    pass
