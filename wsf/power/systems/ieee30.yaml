# The IEEE 30-bus system as one bus, with wind capacity of 10% of the demand. Powers are MW, costs $ per hour.
#
# The demand and the units are the figures of case30 in PYPOWER 5.1.21 (Power System Engineering Research Center, BSD
# licence), which credits the loads to Alsac and Stott (1974) and the units to Ferrero, Shahidehpour and Ramesh (1997).
# That case has no wind. The farm and its costs are an example: power from the units costs about 3.7 $/MWh at the
# margin, reserve about twice that, and unscheduled wind about half.
demand: 189.2
units:  # the fuel cost is quadratic * P^2 + linear * P + fixed
  - {name: bus1, min: 0, max: 80, quadratic: 0.02, linear: 2}
  - {name: bus2, min: 0, max: 80, quadratic: 0.0175, linear: 1.75}
  - {name: bus22, min: 0, max: 50, quadratic: 0.0625, linear: 1}
  - {name: bus27, min: 0, max: 55, quadratic: 0.00834, linear: 3.25}
  - {name: bus23, min: 0, max: 30, quadratic: 0.025, linear: 3}
  - {name: bus13, min: 0, max: 40, quadratic: 0.025, linear: 3}
wind:
  - name: wind
    capacity: 18.92
    curve: {cut_in: 3, rated_speed: 12, cut_out: 25}
    reserve_cost: 8  # per MWh that was scheduled and did not come
    penalty_cost: 2  # per MWh that came and was not scheduled
