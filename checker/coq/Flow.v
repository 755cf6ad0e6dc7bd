(** One step of the flow.

    Its time is [begin + h + h * tau], for tau from -1 to 1. A path starts where the run does,
    and adds a guessed motion. The defect is how far that path misses the equations. The feedback
    is how much the run's distance from the path changes its rates. Those two bound the distance. *)

From Coq Require Import Floats Reals QArith List Lra Lia.
From Coquelicot Require Import Coquelicot.
From ClrtCert Require Import Vectors Comparison Intervals Polynomials Paths Expressions Evaluation.
From ClrtCert Require Import Differences TaylorModels Sets.
From ClrtCert Require GuessSteps.
Import ListNotations.
Open Scope R_scope.

(** The polynomials of the [tube] have tau as their first variable. The rest guides the control. *)
Record flowpipe := { tube : list polynomial; defects : list float; distances : list float }.

Definition time_of (begin h : interval) : polynomial := node (Constant (begin + h)) (Constant h).

Lemma time_of_sound begin h a b tau p :
  has begin a -> has h b -> holds (time_of begin h) (push tau p) (a + b + b * tau).
Proof.
  intros Has_a Has_b. apply (holds_node _ _ _ (a + b) b); simpl; [enclose | easy | ring].
Qed.

Definition fixed (f : polynomial) : pair_bound := {| both := range f; gap := zero |}.

Lemma fixed_sound unit f p x : in_cube p -> holds f p x -> bounds_pair unit (fixed f) x x.
Proof.
  intros Cube Has_x%(range_sound _ _ _ Cube). unfold bounds_pair, Rdiv. cbn [fixed both gap]. conjuncts; try easy.
  enclose_as 0.
Qed.

Section Flow.
  Variables (n : nat) (field : program) (tolerance : float) (begin h : interval).
  Variables (starts given : list polynomial) (motions : list path).

  Definition motion (i : nat) : path := nth i motions Zero.
  Definition radius_at (radii : list float) (i : nat) : float := nth i radii 0%float.

  Definition path_of (i : nat) : polynomial :=
    let moved := exactly (motion i) in
    add (node (subtract starts.[i] (substitute (- one) moved)) Null) moved.

  Definition environment_of (states : list polynomial) : list polynomial :=
    time_of begin h :: states ++ map (lift 1) given.

  Definition defect_ranges (paths : list polynomial) : nat -> interval :=
    let rate := results tolerance field (environment_of paths) in
    fun i => range (subtract (scale h (rate i)) (derivative (motion i))).

  Definition most_share : interval := rational (65 # 64).

  (** This is the feedback if each state is within a share of its radius from the path. *)
  Definition feedback_ranges (ranges : list interval) (others : list pair_bound) (radii : list float) :=
    let near i := let distance := around_zero (radius_at radii i) in
                  {| both := nth i ranges zero + hull zero most_share * distance; gap := distance |} in
    let rates := evaluate differences field (fixed (time_of begin h) :: build n near ++ others) in
    fun i => (h * gap (entry differences rates i))%I.

  Definition distance_range (defects : list float) (feedback : nat -> float) (i : nat) : interval :=
    integer 2 * point (radius_at defects i) + most_share * point (feedback i).

  Definition with_radii (defects : list float) (feedback : nat -> interval) (radii : list float) :=
    match radii_of n feedback with
    | Some feedbacks =>
        match radii_of n (distance_range defects (radius_at feedbacks)) with
        | Some distances =>
            if every n (fun i => is_below (point (radius_at distances i)) (radius_at radii i))
            then Some distances else None
        | None => None
        end
    | None => None
    end.

  Definition flow : option flowpipe :=
    let paths := build n path_of in
    match radii_of n (defect_ranges paths) with
    | None => None
    | Some defects =>
        let feedback := feedback_ranges (map range paths) (map fixed given) in
        let needed radii := let found := feedback radii in
          build n (fun i => just_above (distance_range defects (fun i => just_above (found i)) i)) in
        let radii := GuessSteps.guess_radii (12 + n) needed (map (fun d => 3 * d)%float defects) in
        match with_radii defects (feedback radii) radii with
        | None => None
        | Some distances => Some {|
            tube := build n (fun i => shift (around_zero (radius_at distances i)) paths.[i]);
            defects := defects;
            distances := distances |}
        end
    end.

  (** * Soundness

      The run is x, and its parameters and inputs are [others]. It starts at the point p of the
      polynomials, and lasts until tau is [last]. *)

  Variables (a length last : R) (x : R -> nat -> R) (others : R -> list R) (p : place).
  Let time (tau : R) : R := a + length + length * tau.
  Let at_time (tau : R) (states : nat -> R) : list R := time tau :: build n states ++ others (time tau).

  Hypotheses (Has_begin : has begin a) (Has_h : has h length) (Forward : 0 <= length).
  Hypotheses (Cube : in_cube p) (Last : -1 <= last <= 1).
  Hypothesis Starts : forall i, (i < n)%nat -> holds starts.[i] p (x a i).
  Hypothesis Given : forall t, Forall2 (fun f => holds f p) given (others t).
  Hypothesis Solution : forall i, (i < n)%nat ->
    follows a (time last) (fun t => x t i) (fun t => result field (t :: build n (x t) ++ others t) i).

  Let near (tau : R) (i : nat) : R :=
    x a i - value_at (motion i) (push (-1) p) + value_at (motion i) (push tau p).

  Let error (i : nat) (tau : R) : R := x (time tau) i - near tau i.

  Let error_rate (i : nat) (tau : R) : R :=
    length * result field (at_time tau (x (time tau))) i - slope_at (motion i) (push tau p).

  Lemma path_of_sound tau i : (i < n)%nat -> holds (build n path_of).[i] (push tau p) (near tau i).
  Proof.
    intros Below. rewrite nth_build by easy. apply add_sound; [|apply exactly_sound].
    eapply holds_node; [apply subtract_sound; [now apply Starts|] | apply holds_null |].
    - apply (substitute_sound _ (-1)); [apply has_opposite, has_one | apply exactly_sound].
    - change (rest (push tau p)) with p. ring.
  Qed.

  Lemma environment_sound tau states values :
    (forall i, (i < n)%nat -> holds (states i) (push tau p) (values i)) ->
    Forall2 (fun f => holds f (push tau p)) (environment_of (build n states)) (at_time tau values).
  Proof.
    intros Holds. constructor; [now apply time_of_sound|]. apply Forall2_app.
    - now apply Forall2_build.
    - apply (Forall2_map_left _ _ _ _ _ (Given _)).
      intros f value Holds_f. exact (lift_sound _ _ _ 1 Holds_f (fun _ => tau)).
  Qed.

  Lemma error_follows i : (i < n)%nat -> follows (-1) last (error i) (error_rate i) /\ error i (-1) = 0.
  Proof.
    intros Below. assert (Begins : time (-1) = a) by (unfold time; ring). split.
    - apply follows_minus.
      + refine (follows_rescaled (a + length) length _ _ (fun t => x t i)
                  (fun t => result field (t :: build n (x t) ++ others t) i) Forward _).
        fold (time (-1)). rewrite Begins. now apply Solution.
      + intros tau. rewrite <- Rplus_0_l.
        apply (is_derive_plus (fun _ => _) (fun s => value_at (motion i) (push s p))).
        * apply @is_derive_const.
        * apply slope_is_derivative.
    - unfold error, near. rewrite Begins. ring.
  Qed.

  Lemma defect_sound tau i : -1 <= tau <= 1 ->
    has (defect_ranges (build n path_of) i)
        (length * result field (at_time tau (near tau)) i - slope_at (motion i) (push tau p)).
  Proof.
    intros Cube_tau%(fun Unit => in_cube_push tau p Unit Cube).
    apply (range_sound _ _ _ Cube_tau), subtract_sound; [|apply derivative_sound].
    apply scale_sound, results_sound, environment_sound; try easy.
    intros j Below. rewrite <- (nth_build n path_of j Null Below). now apply path_of_sound.
  Qed.

  Lemma feedback_sound radii tau i : -1 <= tau <= 1 ->
    (forall j, (j < n)%nat -> Rabs (error j tau) <= share tau * real (radius_at radii j)) ->
    has (feedback_ranges (map range (build n path_of)) (map fixed given) radii i)
        (length * ((result field (at_time tau (x (time tau))) i - result field (at_time tau (near tau)) i)
                   / share tau)).
  Proof.
    intros Unit Small. pose proof (in_cube_push tau p Unit Cube) as Cube_tau.
    assert (Share : 0 < share tau <= 65 / 64) by (unfold share; lra).
    assert (Has_share : has (hull zero most_share) (share tau)).
    { apply (has_hull _ _ _ _ has_zero (has_rational _)). unfold Q2R. simpl. lra. }
    apply has_product, gap_sound; [easy|]. constructor; [|apply Forall3_app].
    - now apply (fixed_sound _ _ _ _ Cube_tau), time_of_sound.
    - apply Forall3_build. intros j Below. specialize (Small j Below).
      assert (Has_near : has (nth j (map range (build n path_of)) zero) (near tau j)).
      { rewrite (map_nth range _ Null). now apply (range_sound _ _ _ Cube_tau), path_of_sound. }
      assert (Has_gap : has (around_zero (radius_at radii j)) (error j tau / share tau)).
      { apply has_around_zero. rewrite Rabs_div, (Rabs_right (share tau)), Rle_div_l; lra. }
      assert (Has_0 : has (around_zero (radius_at radii j)) 0).
      { apply has_around_zero. rewrite Rabs_R0. pose proof (Rabs_pos (error j tau)). nra. }
      unfold bounds_pair. conjuncts; [| |exact Has_gap]; cbn [both].
      + enclose_as (near tau j + share tau * (error j tau / share tau)). unfold error. field. lra.
      + enclose_as (near tau j + share tau * 0).
    - generalize (Given (time tau)). generalize given (others (time tau)).
      induction 1; constructor; eauto using fixed_sound.
  Qed.

  Lemma rate_bound defects feedbacks radii tau i :
    radii_of n (defect_ranges (build n path_of)) = Some defects ->
    radii_of n (feedback_ranges (map range (build n path_of)) (map fixed given) radii) = Some feedbacks ->
    -1 <= tau <= 1 -> (i < n)%nat ->
    (forall j, (j < n)%nat -> Rabs (error j tau) <= share tau * real (radius_at radii j)) ->
    Rabs (error_rate i tau) <= real (radius_at defects i) + share tau * real (radius_at feedbacks i) /\
    0 <= real (radius_at defects i) /\ 0 <= real (radius_at feedbacks i).
  Proof.
    intros Defects Feedbacks Unit Below Small.
    pose proof (radii_of_sound _ _ _ _ _ Defects Below (defect_sound tau i Unit)) as Defect%Rabs_def2.
    pose proof (radii_of_sound _ _ _ _ _ Feedbacks Below (feedback_sound _ tau i Unit Small))
      as Feedback%Rabs_def2.
    assert (Share : 0 < share tau) by (unfold share; lra).
    set (defect := _ - slope_at _ _) in Defect. set (feedback := length * (_ / _)) in Feedback.
    replace (error_rate i tau) with (defect + share tau * feedback)
      by (unfold error_rate, defect, feedback; field; lra).
    unfold radius_at. split; [apply Rabs_le; nra | lra].
  Qed.

  Theorem flow_sound pipe i :
    flow = Some pipe -> (i < n)%nat -> holds (tube pipe).[i] (push last p) (x (time last) i).
  Proof.
    unfold flow, with_radii. destruct (radii_of n (defect_ranges _)) as [defects|] eqn:Defects; [|easy].
    cbv zeta. generalize (GuessSteps.guess_radii (12 + n)). intros guess. set (radii := guess _ _).
    destruct (radii_of n (feedback_ranges _ _ _)) as [feedbacks|] eqn:Feedbacks; [|easy].
    destruct (radii_of n (distance_range _ _)) as [distances|] eqn:Distances; [|easy].
    destruct every eqn:Room; [|easy]. intros [= <-] Below. cbn [tube]. rewrite nth_build by easy.
    apply (holds_equal _ _ (error i last + near last i)); [|unfold error; ring].
    apply shift_sound; [apply has_around_zero | now apply path_of_sound].
    assert (Within : forall j, (j < n)%nat -> Rabs (real (radius_at distances j)) < real (radius_at radii j)).
    { intros j Below_j. apply (is_below_sound _ _ _ (every_sound _ _ Room j Below_j)), has_point. }
    apply (error_bound n error error_rate (fun j => real (radius_at defects j))
             (fun j => real (radius_at feedbacks j)) (fun j => real (radius_at distances j))
             (fun j => real (radius_at radii j)) last); try easy; try lra.
    - exact error_follows.
    - intros j Below_j.
      destruct (rate_bound _ _ _ (-1) j Defects Feedbacks) as (_ & Defect & Feedback); [lra | easy | |].
      { intros l Below_l. rewrite (proj2 (error_follows l Below_l)), Rabs_R0.
        pose proof (Rabs_def2 _ _ (Within l Below_l)). unfold share. lra. }
      assert (Sum : Rabs (2 * real (radius_at defects j) + Q2R (65 # 64) * real (radius_at feedbacks j))
                    < real (radius_at distances j)).
      { apply (radii_of_sound _ _ _ _ _ Distances Below_j). unfold distance_range, most_share. enclose. }
      pose proof (Rabs_def2 _ _ (Within j Below_j)). apply Rabs_def2 in Sum.
      unfold Q2R in Sum. simpl in Sum. lra.
    - intros tau Inside Small j Below_j. apply (rate_bound _ _ _ tau j Defects Feedbacks); auto. lra.
  Qed.
End Flow.
