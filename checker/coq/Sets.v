(** A set of states is a polynomial in the start, the centre, plus a zonotope, the error.

    For a step or a jump the set is opened: the box around its error gives n more variables.
    Afterwards it is closed: the terms that are linear in those map the zonotope, and all that is
    left over gives it n new generators. So the error is not wrapped in a box again and again. *)

From Coq Require Import Floats Reals List Lra Lia.
From ClrtCert Require Import Vectors Intervals Polynomials Paths GuessPaths GuessShapes.
Import ListNotations.
Open Scope R_scope.

Notation "fs .[ i ]" := (nth i fs Null) (at level 2, left associativity, format "fs .[ i ]").

(** The errors are linear. They have variables of their own, one for each generator. *)
Record set := { centres : list polynomial; errors : list polynomial }.

(** The variables of [states] are n new ones and then those of the start. The [units] give the
    new ones by the variables of the error. *)
Record opened := { states : list polynomial; units : list polynomial; radii : list float }.

Lemma unit_of x radius : Rabs x < radius -> -1 <= / radius * x <= 1 /\ radius * (/ radius * x) = x.
Proof.
  intros Small%Rabs_def2. assert (radius * (/ radius * x) = x) by (field; lra). split; [nra | easy].
Qed.

Section Sets.
  Variable n : nat.

  (** This gives a float above the magnitude of each of n intervals. *)
  Definition radii_of (ranges : nat -> interval) : option (list float) :=
    let ranges := build n ranges in
    let radii := map just_above ranges in
    if every n (fun i => is_below (nth i ranges zero) (nth i radii 0%float)) then Some radii else None.

  Lemma radii_of_sound ranges radii i x :
    radii_of ranges = Some radii -> (i < n)%nat -> has (ranges i) x -> Rabs x < real (nth i radii 0%float).
  Proof.
    unfold radii_of. destruct every eqn:All; [|discriminate]. intros [= <-] Below.
    apply every_sound with (i := i) in All; [|easy]. rewrite nth_build in All by easy.
    now apply is_below_sound.
  Qed.

  (** Each of these polynomials gets a new variable, which is put before all the old ones. *)
  Definition widened (fs : list polynomial) (radii : list float) : list polynomial :=
    build n (fun i => add (lift n fs.[i]) (monomial i (point (nth i radii 0%float)))).

  Lemma widened_sound fs radii p (near x : nat -> R) :
    in_cube p ->
    (forall i, (i < n)%nat -> holds fs.[i] p (near i) /\ Rabs (x i - near i) < real (nth i radii 0%float)) ->
    let wider := prefix n (fun i => / real (nth i radii 0%float) * (x i - near i)) p in
    in_cube wider /\ forall i, (i < n)%nat -> holds (widened fs radii).[i] wider (x i).
  Proof.
    intros Cube Near wider. split.
    - apply in_cube_prefix; [easy|]. intros i Below. now apply unit_of, Near.
    - intros i Below. destruct (Near i Below) as [Holds [_ Scaled]%unit_of].
      unfold widened. rewrite nth_build by easy. eapply holds_equal.
      + apply add_sound; [apply lift_sound, Holds | apply monomial_sound, has_point].
      + unfold wider. rewrite prefix_front, Scaled by easy. ring.
  Qed.

  (** * Opening *)

  Definition open (s : set) : option opened :=
    match radii_of (fun i => range (errors s).[i]) with
    | Some radii => Some {|
        states := widened (centres s) radii;
        units := build n (fun i => scale (/ point (nth i radii 0%float)) (errors s).[i]);
        radii := radii |}
    | None => None
    end.

  (** * Closing *)

  Fixpoint combination (terms : list (nat * float)) (f : nat -> polynomial) : polynomial :=
    match terms with
    | [] => Null
    | (j, c) :: terms => if (j <? n)%nat then add (scale (point c) (f j)) (combination terms f) else Null
    end.

  Lemma combination_sound terms (x : nat -> R) : exists value, forall f p,
    (forall j, (j < n)%nat -> holds (f j) p (x j)) -> holds (combination terms f) p value.
  Proof.
    induction terms as [|[j c] terms [value IH]]; [now exists 0|]. cbn [combination].
    destruct (Nat.ltb_spec j n); [|now exists 0]. exists (real c * x j + value).
    intros f p Holds. apply add_sound; [apply scale_sound; auto using has_point | auto].
  Qed.

  (** This gives the centre and the error of one new state. *)
  Definition closed_row (tolerance : float) (o : opened) (state : polynomial) : path * polynomial :=
    let shape := middles state in
    let centre := multiple (tolerance * size shape) 1 (without n shape) in
    let linear := linear_terms n shape in
    let explained := add (lift n (exactly centre)) (combination linear (fun j => monomial j one)) in
    (centre, shift (range (subtract state explained)) (combination linear (fun j => (units o).[j]))).

  (** The widths of a zonotope's coefficients would grow with each map. This makes them into new
      generators. *)
  Definition sharpened (zonotope : list polynomial) : option (list polynomial) :=
    let sharp := build n (fun i => exactly (main_generators zonotope.[i])) in
    option_map (widened sharp) (radii_of (fun i => range (subtract zonotope.[i] sharp.[i]))).

  Definition close (tolerance : float) (o : opened) (new_states : nat -> polynomial) : option set :=
    let rows := build n (fun i => closed_row tolerance o (new_states i)) in
    let row i := nth i rows (Zero, Null) in
    match sharpened (build n (fun i => snd (row i))) with
    | Some errors => Some {| centres := build n (fun i => exactly (fst (row i))); errors := errors |}
    | None => None
    end.

  (** * Soundness, for a run with a given start *)

  Variable start : place.
  Hypothesis Start : in_cube start.

  Definition in_set (s : set) (x : nat -> R) : Prop :=
    exists generators centre, in_cube generators /\ forall i, (i < n)%nat ->
      holds (centres s).[i] start (centre i) /\ holds (errors s).[i] generators (x i - centre i).

  Record in_opened (o : opened) (new : place) (x : nat -> R) : Prop := {
    opened_cube : in_cube (prefix n new start);
    opened_states : forall i, (i < n)%nat -> holds (states o).[i] (prefix n new start) (x i);
    opened_units : exists generators, in_cube generators /\
      forall j, (j < n)%nat -> holds (units o).[j] generators (new j)
  }.

  Theorem open_sound s o x : open s = Some o -> in_set s x -> exists new, in_opened o new x.
  Proof.
    unfold open. destruct radii_of as [radii|] eqn:Radii; [|discriminate].
    intros [= <-] (generators & centre & Cube & Holds).
    destruct (widened_sound (centres s) radii start centre x Start) as [Wider States].
    { intros i Below. split; [now apply Holds|].
      apply (radii_of_sound _ _ _ _ Radii Below), (range_sound _ _ _ Cube). now apply Holds. }
    eexists. split; [exact Wider | exact States |]. exists generators. split; [easy|].
    intros j Below. cbn [units]. rewrite nth_build by easy.
    apply scale_sound; [enclose | now apply Holds].
  Qed.

  Lemma sharpened_sound zonotope errors generators (error : nat -> R) :
    sharpened zonotope = Some errors -> in_cube generators ->
    (forall i, (i < n)%nat -> holds zonotope.[i] generators (error i)) ->
    exists more, in_cube more /\ forall i, (i < n)%nat -> holds errors.[i] more (error i).
  Proof.
    unfold sharpened. destruct radii_of as [radii|] eqn:Radii; [|discriminate].
    intros [= <-] Cube Holds. eexists.
    apply (widened_sound _ _ generators (fun i => value_at (main_generators zonotope.[i]) generators));
      [easy|].
    intros i Below. split; [rewrite nth_build by easy; apply exactly_sound|].
    apply (radii_of_sound _ _ _ _ Radii Below), (range_sound _ _ _ Cube).
    rewrite nth_build by easy. apply subtract_sound; [now apply Holds | apply exactly_sound].
  Qed.

  Lemma closed_row_sound tolerance o state new generators x :
    in_cube (prefix n new start) -> holds state (prefix n new start) x ->
    (forall j, (j < n)%nat -> holds (units o).[j] generators (new j)) ->
    let row := closed_row tolerance o state in
    holds (snd row) generators (x - value_at (fst row) start).
  Proof.
    intros Cube Holds Units. unfold closed_row. cbn [fst snd].
    set (centre := multiple _ _ _). set (linear := linear_terms _ _).
    destruct (combination_sound linear new) as [mapped Mapped].
    apply (holds_equal _ _ (x - (value_at centre start + mapped) + mapped)); [|ring].
    apply shift_sound; [|now apply Mapped].
    apply (range_sound _ _ _ Cube), subtract_sound, add_sound; [easy | apply lift_sound, exactly_sound |].
    apply Mapped. intros j Below. eapply holds_equal; [apply monomial_sound, has_one|].
    rewrite prefix_front by easy. ring.
  Qed.

  Theorem close_sound tolerance o new_states s new old x :
    close tolerance o new_states = Some s -> in_opened o new old ->
    (forall i, (i < n)%nat -> holds (new_states i) (prefix n new start) (x i)) -> in_set s x.
  Proof.
    unfold close. destruct sharpened as [errors|] eqn:Sharpened; [|discriminate].
    intros [= <-] [Cube _ (generators & Cube_g & Units)] Holds.
    pose (centre i := value_at (fst (closed_row tolerance o (new_states i))) start).
    destruct (sharpened_sound _ _ _ (fun i => x i - centre i) Sharpened Cube_g) as (more & Cube_m & Errors).
    - intros i Below. rewrite !nth_build by easy. apply (closed_row_sound _ _ _ new); auto.
    - exists more, centre. split; [easy|]. intros i Below. split; [|now apply Errors].
      cbn [centres]. rewrite !nth_build by easy. apply exactly_sound.
  Qed.
End Sets.
