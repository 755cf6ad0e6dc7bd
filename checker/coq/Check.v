(** The whole check, and the theorem that it is sound.

    A plan divides the initial set into cells. Each is followed through all phases. *)

From Coq Require Import Floats Reals QArith Qreals List Lra Lia.
From ClrtCert Require Import Definitions Vectors Comparison Intervals Polynomials Subdivision Expressions.
From ClrtCert Require Import TaylorModels Conditions Sets GuessSteps Phase Start Models.
Import ListNotations.
Open Scope R_scope.

Inductive plan := Cell (effort : hints) | Halves (axis : nat) (lower upper : plan).

Definition numbered {A} (first : nat) (items : list A) : list (nat * A) :=
  combine (seq first (length items)) items.

Lemma in_numbered {A} (item : A) items : forall first, In item items -> exists i, In (i, item) (numbered first items).
Proof.
  induction items as [|head items IH]; [easy|]. intros first [-> | Later].
  - exists first. now left.
  - destruct (IH (S first) Later) as [i Listed]. exists i. now right.
Qed.

Definition most_attempts : nat := 100 * 100.

Section Check.
  Variable M : model.
  Let n := variables M.

  Definition time_range (k : nat) : interval := constant_result (nth k (schedule M) nothing) 0.

  Definition claims_in (mode : nat) : list (nat * claim) :=
    flat_map (fun '(number, (only, goal)) =>
                if match only with Some own => (mode =? own)%nat | None => true end then [(number, goal)] else [])
             (numbered 0 (always M)).

  Definition input_range (j : nat) : polynomial :=
    let bounds := nth j (inputs M) nothing in
    Constant (hull (constant_result bounds 0) (constant_result bounds 1)).

  (** A cell is a list like the initial set: the constraint, the time, the variables and the rest. *)
  Definition given_in (cell : list polynomial) : list polynomial :=
    build (parameters M) (fun j => cell.[S (S (n + j))]) ++ build (length (inputs M)) input_range.

  Section Cell.
    Variables (effort : hints) (constraint : polynomial) (given : list polynomial).

    Definition cross (k : nat) (s : set) (seen : notes) : outcome :=
      let mode := nth k (modes M) O in
      match nth_error (fields M) mode with
      | Some field => advance n effort constraint given field (claims_in mode)
                        (time_range k) (time_range (S k) - time_range k) most_attempts 0 s seen
      | None => Failed BadModel seen
      end.

    (** This follows phase k and so many later ones. *)
    Fixpoint phases (later k : nat) (s : set) (seen : notes) : outcome :=
      match cross k s seen, later, nth_error (resets M) (nth k (jumps M) O) with
      | Reached s seen, O, _ =>
          conclude n effort constraint given (numbered (length (always M)) (finally M)) (time_range (S k)) s seen
      | Reached s seen, S later, Some reset =>
          match jump n effort given reset (time_range (S k)) s with
          | Some s => phases later (S k) s seen
          | None => Failed BadJump seen
          end
      | Reached _ seen, S _, None => Failed BadModel seen
      | failed, _, _ => failed
      end.
  End Cell.

  Definition follow (effort : hints) (cell : list polynomial) : outcome :=
    let later := (length (schedule M) - 2)%nat in
    phases effort cell.[0] (given_in cell) later 0
           {| centres := build n (fun i => cell.[S (S i)]); errors := [] |}
           (first_notes (middle (time_range 0)) (middle (time_range (S later) - time_range 0))).

  Definition is_outside (cell : list polynomial) : bool := is_positive (- sharp_range cell.[0]).

  Fixpoint check_cells (cells : plan) (cell : list polynomial) : bool :=
    if is_outside cell then true else
    match cells with
    | Cell effort => if follow effort cell then true else false
    | Halves axis lower upper =>
        if check_cells lower (lower_half axis cell) then check_cells upper (upper_half axis cell) else false
    end.

  Definition whole_set : list polynomial :=
    initial_set (S (n + (parameters M + length (inputs M)))) (initially M) (ball M).

  Definition check (cells : plan) : bool := check_cells cells whole_set.

  (** * Soundness *)

  Variable r : run.
  Hypothesis Run : is_run M r.

  Let first := environment_at M r 0 (begin_of M 0).
  Let slack := result (ball M) first 0.

  Lemma time_range_sound k : has (time_range k) (begin_of M k).
  Proof.
    unfold begin_of, begins, times.
    rewrite (map_nth (fun code => result code [] 0) _ nothing : forall k, nth k _ 0 = _).
    apply constant_result_sound.
  Qed.

  Lemma field_of k field : (k <= last_phase r)%nat ->
    nth_error (fields M) (nth k (modes M) O) = Some field -> flows_by M r field k.
  Proof.
    intros Lasts Listed. rewrite <- (nth_error_nth _ _ nothing Listed).
    apply (each_holds _ _ (flowed _ _ Run)); [apply nth_error_Some; congruence | easy | easy].
  Qed.

  Lemma reset_of k reset : (k < last_phase r)%nat ->
    nth_error (resets M) (nth k (jumps M) O) = Some reset -> jumps_by M r reset k.
  Proof.
    intros Lasts Listed. rewrite <- (nth_error_nth _ _ nothing Listed).
    apply (each_holds _ _ (jumped _ _ Run)); [apply nth_error_Some; congruence | easy | easy].
  Qed.

  Lemma end_of_last k : (k <= last_phase r)%nat -> end_of M r k <= begin_of M (S k).
  Proof.
    intros Lasts. unfold end_of, ends. destruct (Nat.ltb_spec k (last_phase r)); [apply Rle_refl|].
    replace k with (last_phase r) by lia. apply (stopped _ _ Run).
  Qed.

  Lemma in_claims number only goal k :
    nth_error (always M) number = Some (only, goal) -> applies M only k ->
    exists i, In (i, goal) (claims_in (nth k (modes M) O)).
  Proof.
    intros [i Listed]%nth_error_In%(in_numbered _ _ O) Applies. exists i.
    apply in_flat_map. exists (i, (only, goal)). split; [easy|].
    destruct only; [rewrite Applies, Nat.eqb_refl|]; now left.
  Qed.

  Local Opaque advance.

  Hypothesis Has_variables : (0 < n)%nat.

  Section Sound.
    Variables (effort : hints) (constraint : polynomial) (given : list polynomial) (start : place).
    Hypotheses (Start : in_cube start) (Holds_slack : holds constraint start slack).
    Hypothesis Given : forall k t, Forall2 (fun f => holds f start) given (given_at M r k t).

    Definition is_safe (k : nat) : Prop :=
      forall t, begin_of M k <= t <= end_of M r k ->
      all_true (claims_in (nth k (modes M) O)) (environment_at M r k t).

    Lemma cross_sound k s seen s' seen' :
      cross effort constraint given k s seen = Reached s' seen' -> (k <= last_phase r)%nat ->
      in_set n start s (state r k (begin_of M k)) ->
      is_safe k /\ (end_of M r k = begin_of M (S k) -> in_set n start s' (state r k (begin_of M (S k)))).
    Proof.
      unfold cross. generalize most_attempts. intros attempts.
      destruct nth_error as [field|] eqn:Field; [|discriminate]. intros Crossed Lasts Inside.
      pose proof (each_holds _ _ (field_of k field Lasts Field)) as Solves.
      pose proof (end_of_last k Lasts) as Within. destruct (Solves O Has_variables) as [Ordered _].
      set (a := begin_of M k) in *. set (b := end_of M r k) in *.
      assert (Ends : a + (begin_of M (S k) - a) * Q2R 0 = a /\ a + (begin_of M (S k) - a) * Q2R 1 = begin_of M (S k))
        by (unfold Q2R; simpl; lra).
      apply advance_sound with (start := start) (slack := slack) (x := fun t => state r k (clamp a b t))
        (others := given_at M r k) (a := a) (d := begin_of M (S k) - a) (stop := b) in Crossed; auto.
      - destruct Crossed as [Safe Arrives]. rewrite (proj1 Ends), (proj2 Ends) in *. split.
        + intros t Between. fold a b in Between.
          unfold environment_at. rewrite <- (clamp_inside a b t Between) at 2. apply Safe; lra.
        + intros Whole. rewrite clamp_inside in Arrives by lra. apply Arrives. lra.
      - apply Run.
      - apply time_range_sound.
      - apply has_difference; apply time_range_sound.
      - lra.
      - intros i Below. apply (follows_same _ _ _ _ _ (solves_follows _ _ _ _ (Solves i Below))).
        intros t Between. now rewrite clamp_inside by lra.
      - unfold Q2R. simpl. lra.
      - now rewrite (proj1 Ends), clamp_inside by lra.
    Qed.

    Lemma phases_sound later : forall k s seen s' seen',
      phases effort constraint given later k s seen = Reached s' seen' ->
      (k <= last_phase r <= k + later)%nat -> in_set n start s (state r k (begin_of M k)) ->
      (forall j, (k <= j <= last_phase r)%nat -> is_safe j) /\
      (last_phase r = (k + later)%nat -> stop r = begin_of M (S (last_phase r)) ->
       all_true (numbered (length (always M)) (finally M)) (environment_at M r (last_phase r) (stop r))).
    Proof.
      induction later as [|later IH]; intros k s seen s' seen'; cbn [phases];
        (destruct cross as [next ?|] eqn:Crossed; [|discriminate]); intros Rest Lasts Inside;
        destruct (cross_sound _ _ _ _ _ Crossed (proj1 Lasts) Inside) as [Safe Arrives];
        unfold end_of, ends in Arrives; destruct (Nat.ltb_spec k (last_phase r)); try lia.
      - (* The last phase of the model. *)
        split; [intros j Between; now replace j with k by lia|].
        replace (last_phase r) with k by lia. intros _ Whole. rewrite Whole.
        apply (conclude_sound _ _ _ _ start slack _ _ Start Holds_slack (in_ball _ _ Run) (Given k)
                 _ _ _ _ _ _ _ Rest (time_range_sound _)). now apply Arrives.
      - (* The run goes on with a jump. *)
        destruct nth_error as [reset|] eqn:Reset; [|discriminate].
        destruct jump as [landed|] eqn:Jumped; [|discriminate].
        destruct (IH _ _ _ _ _ Rest) as [Later Final]; [lia | |].
        + apply (jump_sound _ _ _ start (state r k) _ Start (Given k) _ _ _ _ _ _ Jumped (time_range_sound _)).
          * now apply Arrives.
          * now apply each_holds, reset_of.
        + split; [|intros; apply Final; [lia | easy]].
          intros j Between. destruct (Nat.eq_dec j k) as [->|]; [easy | apply Later; lia].
      - (* The run stops in this phase. *)
        split; [intros j Between; now replace j with k by lia | lia].
    Qed.
  End Sound.

  Lemma entries_of_cell cell start :
    Forall2 (fun f => holds f start) cell (slack :: first) ->
    (forall i, (i < n)%nat -> holds cell.[S (S i)] start (state r 0 (begin_of M 0) i)) /\
    (forall k t, Forall2 (fun f => holds f start) (given_in cell) (given_at M r k t)).
  Proof.
    intros Holds. pose proof (fun i => Forall2_nth _ _ _ Null 0 Holds eq_refl (S (S i))) as Entry.
    cbn [first environment_at nth] in Entry. fold n in Entry. split.
    - intros i Below. specialize (Entry i). now rewrite app_nth1, nth_build in Entry by now rewrite ?build_length.
    - intros k t. apply Forall2_app; apply Forall2_build; intros j Below.
      + specialize (Entry (n + j)%nat). rewrite app_nth2, build_length in Entry by (rewrite build_length; lia).
        replace (n + j - n)%nat with j in Entry by lia. unfold given_at in Entry.
        now rewrite app_nth1, nth_build in Entry by now rewrite ?build_length.
      + apply (has_hull _ _ _ _ (constant_result_sound _ _) (constant_result_sound _ _)).
        apply (each_holds _ _ (bounded _ _ Run) j Below).
  Qed.

  Lemma follow_sound effort cell s seen :
    follow effort cell = Reached s seen -> covers cell (slack :: first) -> meets_claims M r.
  Proof.
    intros Followed (start & Cube & Holds). destruct (entries_of_cell _ _ Holds) as [States Given].
    pose proof (Forall2_nth _ _ _ Null 0 Holds eq_refl O) as Holds_slack.
    destruct (stopped _ _ Run) as [Count _]. unfold times in Count. rewrite map_length in Count.
    destruct (phases_sound _ _ _ _ Cube Holds_slack Given _ _ _ _ _ _ Followed) as [Safe Final]; [lia | | split].
    - exists start, (state r 0 (begin_of M 0)). split; [easy|]. intros i Below. cbn [centres errors].
      rewrite nth_build by easy. split; [auto | destruct i; simpl; ring].
    - intros number only goal Listed k t Lasts Between Applies.
      destruct (in_claims _ _ _ _ Listed Applies) as [i In_mode].
      now apply (Safe k ltac:(lia) t Between i).
    - intros Last Whole. apply all_of_map, Forall_forall.
      intros goal [i Listed]%(in_numbered _ _ (length (always M))). now apply (Final ltac:(lia) Whole i).
  Qed.

  Lemma check_cells_sound cells : forall cell,
    check_cells cells cell = true -> covers cell (slack :: first) -> meets_claims M r.
  Proof.
    assert (Inside : forall cell, covers cell (slack :: first) -> is_outside cell = false).
    { intros cell (start & Cube & Holds). destruct is_outside eqn:Outside; [exfalso | easy].
      pose proof (in_ball _ _ Run : 0 <= slack). enough (0 < - slack) by lra.
      apply (is_positive_sound _ _ Outside), has_opposite, (sharp_range_sound _ _ _ Cube).
      exact (Forall2_nth _ _ _ Null 0 Holds eq_refl O). }
    induction cells as [effort | axis lower IH_lower upper IH_upper]; intros cell Checked Covers;
      cbn [check_cells] in Checked; rewrite (Inside _ Covers) in Checked.
    - destruct follow eqn:Followed; [now apply (follow_sound _ _ _ _ Followed) | discriminate].
    - destruct (check_cells lower _) eqn:Lower; [|discriminate].
      destruct (halves_cover axis _ _ Covers); eauto.
  Qed.

  Theorem check_sound cells : check cells = true -> meets_claims M r.
  Proof.
    intros Checked. apply (check_cells_sound _ _ Checked). unfold whole_set.
    replace (S _) with (length first).
    - apply initial_set_sound, all_of_map, Run.
    - unfold first, environment_at, given_at. cbn [length]. now rewrite !app_length, !build_length.
  Qed.
End Check.
