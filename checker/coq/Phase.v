(** A phase is the flow from one given time to the next. It is crossed in steps, and each claim is
    proved on each of them. A jump joins two phases. *)

From Coq Require Import Floats Reals QArith Qreals List Lra Lia.
From ClrtCert Require Import Vectors Comparison Intervals Polynomials Subdivision Expressions.
From ClrtCert Require Import TaylorModels Conditions Sets Flow GuessSteps.
From ClrtCert Require GuessPaths.
Import ListNotations.
Open Scope R_scope.

(** A claim that is [Unproved] is named by its number. *)
Inductive failure := TooLoose | TooManySteps | Unproved (number : nat) | BadJump | BadModel.
Inductive outcome := Reached (s : set) (seen : notes) | Failed (why : failure) (seen : notes).

Section Phase.
  (** The constraint, the parameters and the inputs are polynomials in the start. *)
  Variables (n : nat) (plan : hints) (constraint : polynomial) (given : list polynomial).

  Definition unproved (environment : list polynomial) (lifted : nat) (claims : list (nat * claim)) :=
    let set := lift lifted constraint :: environment in
    option_map fst (find (fun '(_, goal) => negb (proves (tolerance plan) set goal)) claims).

  (** * Steps *)

  Variables (field : program) (claims : list (nat * claim)) (begin duration : interval).

  (** A step that is not [Taken] is tried again with other notes. *)
  Inductive attempt := Taken (result : outcome) | Again (seen : notes).

  (** The step is from one part of the phase to another. *)
  Definition step (from to : Q) (s : set) (seen : notes) : attempt :=
    let first := (begin + duration * rational from)%I in
    let h := (duration * rational (to - from) * half)%I in
    let length := (2 * middle h)%float in
    let others := map (lift n) given in
    match open n s with
    | None => Taken (Failed TooLoose seen)
    | Some o =>
        let rough := map GuessPaths.middles in
        let starts := rough (states o) in
        let accuracy := step_tolerance plan starts in
        let motions := GuessPaths.guess_motions field (middle h) (GuessPaths.middles (time_of first h))
                         starts (rough (map (lift 1) others)) (widths plan) accuracy in
        match flow n field accuracy first h (states o) others motions with
        | None => Again (after_failure seen length)
        | Some pipe =>
            if is_too_long plan (radii o) (distances pipe) then Again (after_failure seen length) else
            let later := after_success plan seen length starts motions (radii o) (defects pipe) (distances pipe) n in
            let environment := environment_of first h others (build n (fun i => (tube pipe).[i])) in
            match unproved environment (S n) claims with
            | Some number => Taken (Failed (Unproved number) later)
            | None =>
                match close n accuracy o (fun i => substitute one (tube pipe).[i]) with
                | Some s => Taken (Reached s later)
                | None => Taken (Failed TooLoose later)
                end
            end
        end
    end.

  Fixpoint advance (attempts : nat) (from : Q) (s : set) (seen : notes) : outcome :=
    match attempts with
    | O => Failed TooManySteps seen
    | S attempts =>
        let to := guess_end seen duration from in
        if (is_hopeless plan seen duration || negb (Qle_bool from to && Qle_bool to 1))%bool
        then Failed TooLoose seen else
        match step from to s seen with
        | Again seen => advance attempts from s seen
        | Taken (Reached s seen) => if Qle_bool 1 to then Reached s seen else advance attempts to s seen
        | Taken failed => failed
        end
    end.

  (** * A jump, and the claims at one instant *)

  Definition at_instant (time : interval) (o : opened) : list polynomial :=
    Constant time :: build n (fun i => (states o).[i]) ++ map (lift n) given.

  Definition jump (reset : program) (time : interval) (s : set) : option set :=
    match open n s with
    | Some o => close n (tolerance plan) o (results (tolerance plan) reset (at_instant time o))
    | None => None
    end.

  Definition conclude (final : list (nat * claim)) (time : interval) (s : set) (seen : notes) : outcome :=
    match open n s with
    | Some o =>
        match unproved (at_instant time o) n final with
        | Some number => Failed (Unproved number) seen
        | None => Reached s seen
        end
    | None => Failed TooLoose seen
    end.

  (** * Soundness *)

  Variables (start : place) (slack : R) (x : R -> nat -> R) (others : R -> list R).
  Hypotheses (Start : in_cube start) (Holds_slack : holds constraint start slack) (Feasible : 0 <= slack).
  Hypothesis Given : forall t, Forall2 (fun f => holds f start) given (others t).

  Let environment (t : R) : list R := t :: build n (x t) ++ others t.

  Definition all_true (goals : list (nat * claim)) (xs : list R) : Prop :=
    forall number goal, In (number, goal) goals -> is_true (says goal) xs.

  Lemma unproved_sound fs lifted front goals xs :
    unproved fs lifted goals = None -> in_cube (prefix lifted front start) ->
    Forall2 (fun f => holds f (prefix lifted front start)) fs xs -> all_true goals xs.
  Proof.
    unfold unproved. destruct find eqn:Found; [discriminate|]. intros _ Cube Holds number goal Listed.
    pose proof (find_none _ _ Found _ Listed) as Proved%Bool.negb_false_iff.
    apply (proves_sound _ _ _ slack _ Proved); [|easy].
    eexists. split; [exact Cube|]. constructor; [now apply lift_sound | easy].
  Qed.

  Lemma lifted_given new t : Forall2 (fun f => holds f (prefix n new start)) (map (lift n) given) (others t).
  Proof. apply (Forall2_map_left _ _ _ _ _ (Given t)). auto using lift_sound. Qed.

  Lemma at_instant_sound time t o new :
    has time t -> in_opened n start o new (x t) ->
    Forall2 (fun f => holds f (prefix n new start)) (at_instant time o) (environment t).
  Proof.
    intros Has_t Opened. constructor; [easy|].
    apply Forall2_app; [apply Forall2_build, Opened | apply lifted_given].
  Qed.

  Theorem jump_sound reset time t s s' y :
    jump reset time s = Some s' -> has time t -> in_set n start s (x t) ->
    (forall i, (i < n)%nat -> y i = result reset (environment t) i) -> in_set n start s' y.
  Proof.
    unfold jump. destruct open as [o|] eqn:Opened; [|discriminate]. intros Closed Has_t Inside Reset.
    destruct (open_sound _ _ Start _ _ _ Opened Inside) as [new In_opened].
    apply (close_sound _ _ _ _ _ _ _ _ _ Closed In_opened). intros i Below. rewrite Reset by easy.
    apply results_sound; [apply In_opened | now apply at_instant_sound].
  Qed.

  Theorem conclude_sound final time t s seen s' seen' :
    conclude final time s seen = Reached s' seen' -> has time t -> in_set n start s (x t) ->
    all_true final (environment t).
  Proof.
    unfold conclude. destruct open as [o|] eqn:Opened; [|discriminate].
    destruct unproved eqn:Proved; [discriminate|]. intros _ Has_t Inside.
    destruct (open_sound _ _ Start _ _ _ Opened Inside) as [new In_opened].
    apply (unproved_sound _ _ new _ _ Proved); [apply In_opened | now apply at_instant_sound].
  Qed.

  (** The phase lasts from a for the time d, and the run until [stop]. *)
  Variables (a d stop : R).
  Hypotheses (Has_begin : has begin a) (Has_duration : has duration d) (Forward : 0 <= d).
  Hypothesis Solution : forall i, (i < n)%nat ->
    follows a stop (fun t => x t i) (fun t => result field (environment t) i).

  Let time (part : Q) : R := a + d * Q2R part.

  (** This says that the part of the phase between those two is safely crossed, into that set. *)
  Definition is_crossed (from to : Q) (s : set) : Prop :=
    (forall t, time from <= t <= time to -> t <= stop -> all_true claims (environment t)) /\
    (time to <= stop -> in_set n start s (x (time to))).

  Lemma step_sound from to s seen s' seen' :
    step from to s seen = Taken (Reached s' seen') -> 0 <= Q2R from <= Q2R to ->
    in_set n start s (x (time from)) -> is_crossed from to s'.
  Proof.
    unfold step. cbv zeta. destruct open as [o|] eqn:Opened; [|discriminate].
    destruct flow as [pipe|] eqn:Flowed; [|discriminate]. destruct is_too_long; [discriminate|].
    destruct unproved eqn:Proved; [discriminate|]. destruct close eqn:Closed; [|discriminate].
    intros [= -> _] Ordered Inside.
    destruct (open_sound _ _ Start _ _ _ Opened Inside) as [new In_opened].
    pose proof (opened_cube _ _ _ _ _ In_opened) as Cube.
    pose (h := d * Q2R (to - from) * / 2).
    assert (Ends : time from + h + h = time to) by (unfold h, time; rewrite Q2R_minus; field).
    assert (Lengths : a <= time from /\ 0 <= h) by (unfold time in *; nra).
    assert (Has_first : has (begin + duration * rational from) (time from)) by (unfold time; enclose).
    assert (Has_h : has (duration * rational (to - from) * half) h) by (unfold h; enclose).
    assert (Tube : forall tau i, -1 <= tau <= 1 -> time from + h + h * tau <= stop -> (i < n)%nat ->
      holds (tube pipe).[i] (push tau (prefix n new start)) (x (time from + h + h * tau) i)).
    { intros tau i Unit Lasts. eapply flow_sound with (others := others); try eassumption.
      - apply Lengths.
      - apply In_opened.
      - apply lifted_given.
      - intros j Below. apply (follows_part _ _ _ _ _ _ (Solution j Below)); lra. }
    split.
    - intros t Within Lasts.
      assert (exists tau, -1 <= tau <= 1 /\ t = time from + h + h * tau) as (tau & Unit & ->).
      { destruct (Req_dec h 0); [exists 0; lra|]. exists ((t - time from - h) / h).
        assert (t = time from + h + h * ((t - time from - h) / h)) by now field. split; [nra | easy]. }
      apply (unproved_sound _ _ (push tau new) _ _ Proved); [now apply in_cube_push|].
      apply environment_sound; auto using lifted_given.
    - intros Lasts. apply (close_sound _ _ _ _ _ _ _ _ _ Closed In_opened). intros i Below.
      replace (time to) with (time from + h + h * 1) by lra.
      apply (substitute_sound _ 1), Tube; [apply has_one | lra | lra | easy].
  Qed.

  Theorem advance_sound attempts : forall from s seen s' seen',
    advance attempts from s seen = Reached s' seen' -> 0 <= Q2R from ->
    in_set n start s (x (time from)) -> is_crossed from 1 s'.
  Proof.
    induction attempts as [|attempts IH]; [discriminate|]. intros from s seen s' seen'.
    cbn [advance]. generalize (guess_end seen duration from). intros to.
    destruct is_hopeless; [discriminate|].
    destruct (Qle_bool from to) eqn:Later, (Qle_bool to 1) eqn:Within; try discriminate.
    apply Qle_bool_iff, Qle_Rle in Later, Within. cbn [orb andb negb].
    destruct step as [[next ?|]|] eqn:Stepped; [|discriminate | apply IH].
    intros Rest Begun Inside. destruct (step_sound _ _ _ _ _ _ Stepped) as [Safe Arrives]; [lra | easy |].
    destruct (Qle_bool 1 to) eqn:Last.
    - apply Qle_bool_iff, Qle_Rle in Last. injection Rest as <- _.
      unfold is_crossed. now replace (time 1) with (time to) by (unfold time; nra).
    - assert (time to <= time 1) by (unfold time; nra).
      assert (Beyond : time to <= stop -> is_crossed to 1 s').
      { intros Lasts. apply (IH _ _ _ _ _ Rest); [lra | auto]. }
      split; [intros t Between Lasts | intros Lasts; apply Beyond; lra].
      destruct (Rle_dec t (time to)); [apply Safe | apply Beyond]; lra.
  Qed.
End Phase.
