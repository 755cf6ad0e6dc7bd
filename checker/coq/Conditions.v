(** Conditions, and their proof on a set that polynomials cover.

    The first polynomial is a constraint that is known not to be negative. It says that the
    start is in a ball. The others are the environment. *)

From Coq Require Import Floats Reals List Lra.
From ClrtCert Require Import Vectors Intervals Polynomials Subdivision Expressions TaylorModels GuessShapes.
Import ListNotations.
Open Scope R_scope.

Inductive relation := Less | AtMost | Greater | AtLeast.

(** The program of a comparison gives its two sides. That of a window gives its start, the time
    and its end. *)
Inductive condition :=
  | Compare (how : relation) (sides : program)
  | And (a b : condition)
  | Or (a b : condition)
  | During (window : program) (a : condition).

Fixpoint is_true (c : condition) (environment : list R) : Prop :=
  match c with
  | Compare how sides =>
      let side := result sides environment in
      match how with
      | Less => side 0%nat < side 1%nat
      | AtMost => side 0%nat <= side 1%nat
      | Greater => side 0%nat > side 1%nat
      | AtLeast => side 0%nat >= side 1%nat
      end
  | And a b => is_true a environment /\ is_true b environment
  | Or a b => is_true a environment \/ is_true b environment
  | During window a =>
      let time := result window environment in
      time 0%nat <= time 1%nat <= time 2%nat -> is_true a environment
  end.

(** * A test without subdivision *)

(** An open condition lists the margins that may yet turn out positive on a part of the set. *)
Inductive verdict := Proved | Open (margins : list polynomial).

Definition either (first : verdict) (second : unit -> verdict) : verdict :=
  match first with
  | Proved => Proved
  | Open margins => match second tt with Proved => Proved | Open more => Open (margins ++ more) end
  end.

Lemma either_proved first second : either first second = Proved -> first = Proved \/ second tt = Proved.
Proof. unfold either. destruct first, (second tt); auto; discriminate. Qed.

Section Test.
  Variables (tolerance : float) (constraint : polynomial) (environment : list polynomial).

  (** A margin is positive if it is so after a multiple of the constraint is taken from it. *)
  Definition is_positive_on_ball (margin : polynomial) : bool :=
    let multiplier := absolute (point (guess_multiplier margin constraint)) in
    is_positive (sharp_range (subtract margin (scale multiplier constraint))).

  Definition test_less (small large : polynomial) : verdict :=
    let margin := subtract large small in
    let bounds := sharp_range margin in
    if is_positive bounds then Proved
    else if is_positive (- bounds) then Open []
    else if is_positive_on_ball margin then Proved
    else Open [margin].

  Fixpoint test (c : condition) : verdict :=
    match c with
    | Compare how sides =>
        let side := results tolerance sides environment in
        match how with
        | Less | AtMost => test_less (side 0%nat) (side 1%nat)
        | Greater | AtLeast => test_less (side 1%nat) (side 0%nat)
        end
    | And a b => match test a with Proved => test b | open => open end
    | Or a b => either (test a) (fun _ => test b)
    | During window a =>
        let time := results tolerance window environment in
        either (test_less (time 1%nat) (time 0%nat)) (fun _ =>
        either (test_less (time 2%nat) (time 1%nat)) (fun _ => test a))
    end.

  Variables (p : place) (slack : R) (xs : list R).
  Hypotheses (Cube : in_cube p) (Holds_slack : holds constraint p slack) (Feasible : 0 <= slack).
  Hypothesis Holds : Forall2 (fun f => holds f p) environment xs.

  Lemma test_less_sound code i j :
    let side := results tolerance code environment in
    test_less (side i) (side j) = Proved -> result code xs i < result code xs j.
  Proof.
    intros side. unfold test_less. set (margin := subtract _ _).
    assert (Margin : holds margin p (result code xs j - result code xs i)).
    { now apply subtract_sound; apply results_sound. }
    destruct (is_positive (sharp_range margin)) eqn:Plain.
    - intros _. now apply Rminus_gt_0_lt, (is_positive_sound _ _ Plain), (sharp_range_sound _ p).
    - destruct (is_positive (- _)); [discriminate|].
      destruct is_positive_on_ball eqn:On_ball; [intros _ | discriminate].
      pose (multiplier := Rabs (real (guess_multiplier margin constraint))).
      assert (0 <= multiplier) by apply Rabs_pos.
      enough (0 < result code xs j - result code xs i - multiplier * slack) by nra.
      apply (is_positive_sound _ _ On_ball), (sharp_range_sound _ _ _ Cube), subtract_sound; [easy|].
      apply scale_sound; [apply has_absolute, has_point | easy].
  Qed.

  Lemma test_sound c : test c = Proved -> is_true c xs.
  Proof.
    induction c as [how sides | a IHa b IHb | a IHa b IHb | window a IHa]; cbn [test is_true].
    - destruct how; intros Passed%test_less_sound; lra.
    - destruct (test a); [auto | discriminate].
    - intros [Left | Right]%either_proved; auto.
    - intros [Early%test_less_sound | [Late%test_less_sound | Inside]%either_proved]%either_proved Within;
        [lra | lra | auto].
  Qed.
End Test.

(** * Branch and bound *)

(** The result is what is left of a budget of tests, or [None] if the condition stays open. *)
Fixpoint search (tolerance : float) (c : condition) (depth budget : nat) (set : list polynomial) : option nat :=
  match depth, budget, set with
  | S depth, S budget, constraint :: environment =>
      if is_positive (- sharp_range constraint) then Some budget else
      match test tolerance constraint environment c with
      | Proved => Some budget
      | Open [] => None
      | Open margins =>
          let axis := guess_axis margins in
          let set := map (coarsened tolerance) set in
          match search tolerance c depth budget (lower_half axis set) with
          | Some budget => search tolerance c depth budget (upper_half axis set)
          | None => None
          end
      end
  | _, _, _ => None
  end.

Lemma search_sound tolerance c slack xs depth : 0 <= slack -> forall budget set left,
  search tolerance c depth budget set = Some left -> covers set (slack :: xs) -> is_true c xs.
Proof.
  intros Feasible. induction depth as [|depth IH]; [easy|].
  intros [|budget] [|constraint environment] left; try easy.
  cbn [search]. intros Found (p & Cube & Holds). inversion Holds as [|? ? ? ? Holds_slack Holds_xs]; subst.
  destruct is_positive eqn:Outside.
  { enough (0 < - slack) by lra.
    now apply (is_positive_sound _ _ Outside), has_opposite, (sharp_range_sound _ p). }
  destruct test as [|[|margin margins]] eqn:Tested; [eapply test_sound; eauto | easy |].
  set (axis := guess_axis _) in Found. set (set := map _ _) in Found.
  destruct (search _ _ _ _ (lower_half axis set)) eqn:Lower; [|easy].
  destruct (halves_cover axis set (slack :: xs)); eauto.
  exists p. split; [easy|]. apply (Forall2_map_left _ _ _ _ _ Holds). auto using coarsened_sound.
Qed.

(** A claim says which entries of the environment its condition [needs]. The others need not be
    subdivided. *)
Record claim := { says : condition; needs : list bool }.

Fixpoint needed (wanted : list bool) (fs : list polynomial) : list polynomial :=
  match wanted, fs with
  | is_wanted :: wanted, f :: fs => (if is_wanted then f else Constant everything) :: needed wanted fs
  | _, _ => fs
  end.

Lemma needed_covers wanted fs xs : covers fs xs -> covers (needed wanted fs) xs.
Proof.
  intros (p & Cube & Holds). exists p. split; [easy|]. revert wanted.
  induction Holds; intros [|[|] wanted]; constructor; auto. apply has_everything.
Qed.

Definition most_halvings : nat := 60.
Definition most_tests : nat := 4000.

Definition proves (tolerance : float) (set : list polynomial) (goal : claim) : bool :=
  if search tolerance (says goal) most_halvings most_tests (needed (true :: needs goal) set)
  then true else false.

Theorem proves_sound tolerance set goal slack xs :
  proves tolerance set goal = true -> covers set (slack :: xs) -> 0 <= slack -> is_true (says goal) xs.
Proof.
  unfold proves. destruct search eqn:Found; [|discriminate]. intros _ Covers Feasible.
  now apply (search_sound _ _ slack xs _ Feasible _ _ _ Found), needed_covers.
Qed.
