(** Polynomials with interval coefficients, in variables that range over [-1, 1].

    A coefficient may take another value of its interval at each point. So such a polynomial
    encloses a function, as a Taylor model does, and needs no separate remainder. *)

From Coq Require Import Floats Reals List Lra Lia.
From ClrtCert Require Import Intervals.
Open Scope R_scope.

(** * Points *)

Definition place := nat -> R.
Definition rest (p : place) : place := fun k => p (S k).
Definition push (x : R) (p : place) : place := fun k => match k with O => x | S k => p k end.
Definition in_cube (p : place) : Prop := forall k, -1 <= p k <= 1.

(** The first n coordinates of [front] are put before those of p. *)
Fixpoint prefix (n : nat) (front p : place) : place :=
  match n with O => p | S n => push (front O) (prefix n (rest front) p) end.

Lemma in_cube_rest p : in_cube p -> in_cube (rest p).
Proof. intros Cube k. apply Cube. Qed.

Lemma in_cube_push x p : -1 <= x <= 1 -> in_cube p -> in_cube (push x p).
Proof. intros Unit Cube [|k]; [easy | apply Cube]. Qed.

Lemma in_cube_prefix p n front :
  in_cube p -> (forall i, (i < n)%nat -> -1 <= front i <= 1) -> in_cube (prefix n front p).
Proof.
  intros Cube. revert front. induction n as [|n IH]; [easy|]. intros front Unit.
  apply in_cube_push; [|apply IH; intros i Below]; apply Unit; lia.
Qed.

Lemma prefix_front p n : forall front i, (i < n)%nat -> prefix n front p i = front i.
Proof. induction n as [|n IH]; intros front [|i] Below; try easy. apply (IH (rest front)). lia. Qed.

(** * Polynomials in Horner's form

    [Node _ a b] is a + x * b, where x is the first variable. The part a has only the later
    variables, and b has all of them. The interval is a known bound on the value. *)

Inductive polynomial := Null | Constant (c : interval) | Node (bound : interval) (a b : polynomial).

Fixpoint holds (f : polynomial) (p : place) (value : R) : Prop :=
  match f with
  | Null => value = 0
  | Constant c => has c value
  | Node bound a b =>
      has bound value /\ exists y z, holds a (rest p) y /\ holds b p z /\ value = y + p O * z
  end.

Definition node (a b : polynomial) : polynomial := Node everything a b.

Lemma holds_equal f p x y : holds f p x -> x = y -> holds f p y.
Proof. now intros Holds <-. Qed.

Lemma holds_null p : holds Null p 0.
Proof. reflexivity. Qed.

Lemma holds_node a b p y z value :
  holds a (rest p) y -> holds b p z -> value = y + p O * z -> holds (node a b) p value.
Proof. split; eauto with intervals. Qed.

(** * Bounds *)

Definition known_bound (f : polynomial) : interval :=
  match f with Null => zero | Constant c => c | Node bound _ _ => bound end.

Lemma known_bound_sound f p value : holds f p value -> has (known_bound f) value.
Proof. destruct f; simpl; [intros ->; enclose | easy | tauto]. Qed.

(** This gives each node a bound. *)
Fixpoint with_bounds (f : polynomial) : polynomial :=
  match f with
  | Node _ a Null => let a := with_bounds a in Node (known_bound a) a Null
  | Node _ a b =>
      let a := with_bounds a in
      let b := with_bounds b in
      Node (known_bound a + unit_range * known_bound b) a b
  | _ => f
  end.

Lemma with_bounds_sound f : forall p value,
  in_cube p -> holds f p value -> holds (with_bounds f) p value.
Proof.
  induction f as [| |bound a IHa b IHb]; auto.
  intros p value Cube (_ & y & z & Holds_a & Holds_b & ->).
  apply IHa in Holds_a; [|now apply in_cube_rest]. apply IHb in Holds_b; [|easy].
  pose proof (known_bound_sound _ _ _ Holds_a). pose proof (known_bound_sound _ _ _ Holds_b).
  specialize (Cube O). destruct b; (split; [|eauto]); try enclose.
  simpl in Holds_b. subst z. enclose_as y.
Qed.

Section Range.
  (** This bounds x * b + x^2 * c, for x in [-1, 1]. *)
  Variable parabola : interval -> interval -> interval.

  Fixpoint range_by (f : polynomial) : interval :=
    match f with
    | Null => zero
    | Constant c => c
    | Node _ a Null => range_by a
    | Node _ a (Constant b) => range_by a + unit_range * b
    | Node _ a (Node _ b c) => range_by a + parabola (range_by b) (range_by c)
    end.

  Hypothesis parabola_sound : forall b c x y z,
    -1 <= x <= 1 -> has b y -> has c z -> has (parabola b c) (x * y + x * x * z).

  Lemma range_by_sound : forall f p value, in_cube p -> holds f p value -> has (range_by f) value.
  Proof.
    fix IH 1. intros [|c|bound a b] p value Cube Holds.
    - now apply (known_bound_sound Null p).
    - exact Holds.
    - destruct Holds as (_ & y & z & Has_a & Holds_b & ->).
      apply (IH a _ _ (in_cube_rest _ Cube)) in Has_a. pose proof (Cube O) as Unit.
      destruct b as [|b|bound' b c]; simpl in *.
      + subst z. enclose_as y.
      + enclose.
      + destruct Holds_b as (_ & v & w & Has_b & Has_c & ->).
        apply (IH b _ _ (in_cube_rest _ Cube)) in Has_b. apply (IH c _ _ Cube) in Has_c.
        enclose_as (y + (p O * v + p O * p O * w)).
  Qed.
End Range.

Definition by_terms (b c : interval) : interval := unit_range * b + zero_to_one * c.

Lemma by_terms_sound b c x y z :
  -1 <= x <= 1 -> has b y -> has c z -> has (by_terms b c) (x * y + x * x * z).
Proof. intros Unit Has_b Has_c. assert (0 <= x * x <= 1) by nra. unfold by_terms. enclose. Qed.

Definition range : polynomial -> interval := range_by by_terms.
Definition range_sound := range_by_sound by_terms by_terms_sound.

(** A sharper range completes the square, around a point k that should be near the vertex. *)
Definition by_square (b c : interval) : interval :=
  let k := point (larger (-1) (smaller (middle b / (-2 * middle c)) 1)) in
  meet (by_terms b c) (unit_range * (b + (k + k) * c) - k * k * c + square (unit_range - k) * c).

Lemma by_square_sound b c x y z :
  -1 <= x <= 1 -> has b y -> has c z -> has (by_square b c) (x * y + x * x * z).
Proof.
  intros Unit Has_b Has_c. unfold by_square. generalize (larger (-1) (smaller (middle b / (-2 * middle c)) 1)).
  intros vertex. apply has_meet; [now apply by_terms_sound|]. pose (k := real vertex).
  enclose_as (x * (y + (k + k) * z) - k * k * z + (x - k) * (x - k) * z).
Qed.

Definition sharp_range : polynomial -> interval := range_by by_square.
Definition sharp_range_sound := range_by_sound by_square by_square_sound.

(** * Arithmetic *)

Fixpoint shift (c : interval) (f : polynomial) : polynomial :=
  match f with
  | Null => Constant c
  | Constant d => Constant (c + d)
  | Node _ a b => node (shift c a) b
  end.

Lemma shift_sound c x f : has c x -> forall p y, holds f p y -> holds (shift c f) p (x + y).
Proof.
  intros Has_x. induction f as [| |bound a IHa b _]; intros p value Holds; simpl in Holds.
  - subst value. now rewrite Rplus_0_r.
  - simpl. enclose.
  - destruct Holds as (_ & y & z & Holds_a & Holds_b & ->). eapply holds_node; eauto. ring.
Qed.

Fixpoint add (f g : polynomial) : polynomial :=
  match f, g with
  | Null, _ => g
  | _, Null => f
  | Constant c, _ => shift c g
  | _, Constant c => shift c f
  | Node _ a b, Node _ c d => node (add a c) (add b d)
  end.

Lemma add_sound f : forall g p x y, holds f p x -> holds g p y -> holds (add f g) p (x + y).
Proof.
  induction f as [|c|bound a IHa b IHb]; intros g p x y Holds_f Holds_g.
  - simpl in *. subst x. now rewrite Rplus_0_l.
  - destruct g; [simpl in *; subst y; now rewrite Rplus_0_r | |];
      now apply (shift_sound c x _ Holds_f _ _ Holds_g).
  - destruct g as [|c|bound' c d].
    + simpl in Holds_g. subst y. now rewrite Rplus_0_r.
    + rewrite Rplus_comm. now apply (shift_sound c y _ Holds_g _ _ Holds_f).
    + destruct Holds_f as (_ & xa & xb & Holds_a & Holds_b & ->).
      destruct Holds_g as (_ & yc & yd & Holds_c & Holds_d & ->).
      eapply holds_node; eauto. ring.
Qed.

Fixpoint scale (c : interval) (f : polynomial) : polynomial :=
  match f with
  | Null => Null
  | Constant d => Constant (c * d)
  | Node _ a b => node (scale c a) (scale c b)
  end.

Lemma scale_sound c x f : has c x -> forall p y, holds f p y -> holds (scale c f) p (x * y).
Proof.
  intros Has_x. induction f as [| |bound a IHa b IHb]; intros p value Holds; simpl in Holds.
  - subst value. apply Rmult_0_r.
  - simpl. enclose.
  - destruct Holds as (_ & y & z & Holds_a & Holds_b & ->). eapply holds_node; eauto. ring.
Qed.

Fixpoint negate (f : polynomial) : polynomial :=
  match f with
  | Null => Null
  | Constant c => Constant (- c)
  | Node _ a b => node (negate a) (negate b)
  end.

Lemma negate_sound f : forall p x, holds f p x -> holds (negate f) p (- x).
Proof.
  induction f as [| |bound a IHa b IHb]; intros p value Holds; simpl in Holds.
  - subst value. apply Ropp_0.
  - simpl. enclose.
  - destruct Holds as (_ & y & z & Holds_a & Holds_b & ->). eapply holds_node; eauto. ring.
Qed.

Definition subtract (f g : polynomial) : polynomial := add f (negate g).

Lemma subtract_sound f g p x y : holds f p x -> holds g p y -> holds (subtract f g) p (x - y).
Proof. intros Holds_f Holds_g. now apply add_sound, negate_sound. Qed.

(** A part of a product that is no larger than [least] becomes one interval. For that, both
    factors should have their bounds. *)
Fixpoint multiply_up_to (depth : nat) (least : float) (f g : polynomial) : polynomial :=
  match f, g, depth with
  | Null, _, _ | _, Null, _ => Null
  | Constant c, Constant d, _ => Constant (c * d)
  | _, _, O => Constant (known_bound f * known_bound g)
  | _, _, S depth =>
      if (least <? magnitude (known_bound f) * magnitude (known_bound g))%float then
        let times := multiply_up_to depth least in
        match f, g with
        | Node _ a b, Node _ c d =>
            node (times a c) (add (times (Node (known_bound a) a Null) d) (times b g))
        | Node _ a b, _ => node (times a g) (times b g)
        | _, Node _ c d => node (times f c) (times f d)
        | _, _ => Constant everything
        end
      else Constant (known_bound f * known_bound g)
  end.

Lemma multiply_up_to_sound least depth : forall f g p x y,
  holds f p x -> holds g p y -> holds (multiply_up_to depth least f g) p (x * y).
Proof.
  induction depth as [|depth IH]; intros f g p x y Holds_f Holds_g;
    pose proof (has_product _ _ _ _ (known_bound_sound _ _ _ Holds_f) (known_bound_sound _ _ _ Holds_g))
      as Crude;
    destruct f as [|k|bound a b], g as [|l|bound' c d];
    try exact Crude; try (simpl in *; subst; ring);
    cbn [multiply_up_to]; (destruct PrimFloat.ltb; [|exact Crude]).
  - destruct Holds_g as (_ & yc & yd & Holds_c & Holds_d & ->).
    eapply holds_node; [apply (IH (Constant k)) | apply IH |]; eauto. ring.
  - destruct Holds_f as (_ & xa & xb & Holds_a & Holds_b & ->).
    eapply holds_node; [apply (IH _ (Constant l)) | apply IH |]; eauto. ring.
  - destruct Holds_f as (_ & xa & xb & Holds_a & Holds_b & ->).
    pose proof Holds_g as (_ & yc & yd & Holds_c & Holds_d & Value).
    assert (Holds_lifted : holds (Node (known_bound a) a Null) p xa).
    { split; [eapply known_bound_sound; eauto|]. exists xa, 0. repeat split; [easy | ring]. }
    eapply holds_node; [apply IH | apply add_sound; apply IH |]; eauto. rewrite Value. ring.
Qed.

Definition multiply : float -> polynomial -> polynomial -> polynomial := multiply_up_to 1000.

Lemma multiply_sound least f g p x y :
  holds f p x -> holds g p y -> holds (multiply least f g) p (x * y).
Proof. apply multiply_up_to_sound. Qed.

Global Opaque multiply.

(** * Variables *)

(** This puts n new variables before those of f. *)
Fixpoint lift (n : nat) (f : polynomial) : polynomial :=
  match n, f with
  | S n, Node _ _ _ => node (lift n f) Null
  | _, _ => f
  end.

Lemma lift_sound f p value n :
  holds f p value -> forall front, holds (lift n f) (prefix n front p) value.
Proof.
  intros Holds. induction n as [|n IH]; [easy|]. intros front. destruct f; try easy.
  eapply holds_node; [apply (IH (rest front)) | apply holds_null | ring].
Qed.

(** This is c times the variable i. *)
Fixpoint monomial (i : nat) (c : interval) : polynomial :=
  match i with O => node Null (Constant c) | S i => node (monomial i c) Null end.

Lemma monomial_sound c x i : has c x -> forall p, holds (monomial i c) p (x * p i).
Proof.
  intros Has_x. induction i as [|i IH]; intros p.
  - eapply holds_node; [apply holds_null | exact Has_x | ring].
  - eapply holds_node; [apply IH | apply holds_null | unfold rest; ring].
Qed.

(** This gives the first variable a value in that interval. *)
Fixpoint substitute (first : interval) (f : polynomial) : polynomial :=
  match f with
  | Node _ a b => add a (scale first (substitute first b))
  | _ => f
  end.

Lemma substitute_sound first x p f :
  has first x -> forall value, holds f (push x p) value -> holds (substitute first f) p value.
Proof.
  intros Has_x. induction f; auto. intros value (_ & y & z & Holds_a & Holds_b & ->).
  apply add_sound, scale_sound; auto.
Qed.
