# The results that each release has corrected. `phase23 verify` names them.
#
# release   The first release that is right.
# designs   Those concerned.
# what      A sentence that follows "Corrected in RELEASE:".
# values    The paths in result.json that change. * stands for any text.
# when      Conditions that must all hold, by path in the spec with its defaults filled in. There
#           are also `command`, `methods` (of the scenarios) and `result`. A condition is a value,
#           a list of choices, {not: VALUE} or `given`; one match of the path is enough.
# unseen    true if running the stored parameters again cannot show the fault. It is then named even
#           where every value agrees.

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  what: >-
    a limit was called met on normal theory alone. Simulation must now show that the true error
    rate is within a tolerance of it.
  values: ["constraints.*", "parameters.*", "objective.*"]
  when: {result.provenance.theory: given, result.constraints: given}

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  what: >-
    a size was limited as if a non-binding futility rule were obeyed. It is now limited with that
    rule ignored.
  values: ["constraints.*", "parameters.*", "objective.*"]
  when: {trial.futility.binding: false, result.constraints.*.max: given}
