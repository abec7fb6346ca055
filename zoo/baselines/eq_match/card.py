from zoo.card import Card

CARD = Card(
    name="eq-match",
    class_path="zoo.baselines.eq_match.module.EqMatch",
    summary="the input, filtered to the reference's long-term spectrum",
    kind="reference-driven",
    sample_rate=None,
)
