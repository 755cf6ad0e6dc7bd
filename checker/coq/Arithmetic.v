(** An arithmetic has a few operations on some kind of enclosure. All operators of the models'
    language are derived from those here, once for all arithmetics. *)

From Coq Require Import Floats Reals Lra.
From ClrtCert Require Import Intervals Functions Expressions.
Open Scope R_scope.

Record arithmetic (A : Type) := {
  constant : interval -> A;
  unknown : A;
  plus : A -> A -> A;
  times : A -> A -> A;
  applied : basic -> A -> A;
  extent : A -> interval;
  has_series : bool  (** whether it follows a function to a high order *)
}.
Arguments constant {A}. Arguments unknown {A}. Arguments plus {A}. Arguments times {A}.
Arguments applied {A}. Arguments extent {A}. Arguments has_series {A}.

(** An enclosure is about the values at two points, so that it may also bound their difference. *)
Record is_sound {A} (ops : arithmetic A) (encloses : A -> R -> R -> Prop) : Prop := {
  constant_sound c x : has c x -> encloses (constant ops c) x x;
  unknown_sound x x' : encloses (unknown ops) x x';
  plus_sound a b x x' y y' :
    encloses a x x' -> encloses b y y' -> encloses (plus ops a b) (x + y) (x' + y');
  times_sound a b x x' y y' :
    encloses a x x' -> encloses b y y' -> encloses (times ops a b) (x * y) (x' * y');
  applied_sound f a x x' :
    encloses a x x' -> encloses (applied ops f a) (basic_value f x) (basic_value f x');
  extent_sound a x x' : encloses a x x' -> has (extent ops a) x /\ has (extent ops a) x'
}.

Lemma half_turns k : sin (IZR k * PI) = 0 /\ cos (IZR k * PI) = if Z.odd k then - (1) else 1.
Proof.
  assert (Zeros : forall j, sin (IZR j * PI) = 0) by (intros j; apply sin_eq_0_1; now exists j).
  split; [apply Zeros|]. rewrite (Z.div2_odd k) at 1.
  rewrite plus_IZR, mult_IZR, Rmult_plus_distr_r, Rmult_assoc, cos_plus, cos_2a_sin, !Zeros.
  destruct (Z.odd k); simpl; rewrite ?Rmult_1_l, ?Rmult_0_l, ?cos_PI, ?cos_0; ring.
Qed.

Section Derived.
  Context {A : Type} (ops : arithmetic A).

  Local Infix "[+]" := (plus ops) (at level 50, left associativity).
  Local Infix "[*]" := (times ops) (at level 40, left associativity).
  Local Notation "[ c ]" := (constant ops c).

  Definition negated (a : A) : A := [- one] [*] a.
  Definition minus (a b : A) : A := a [+] negated b.
  Definition divided (a b : A) : A := a [*] applied ops Inverse b.

  Fixpoint raised (a : A) (exponent : nat) : A :=
    match exponent with 0%nat => [one] | 1%nat => a | S lower => a [*] raised a lower end.

  (** The operand outside the ramp occurs twice, so that should be the narrower one. *)
  Definition greater (a b : A) : A :=
    if (width (extent ops a) <? width (extent ops b))%float
    then a [+] applied ops Ramp (minus b a)
    else b [+] applied ops Ramp (minus a b).

  (** The logistic function has no series of its own. On a narrow range it is composed, with an
      exponential that is small there. *)
  Definition logistic (a : A) : A :=
    let x := extent ops a in
    if (has_series ops && (width x <? 3)%float)%bool then
      if (0 <? middle x)%float
      then applied ops Inverse ([one] [+] applied ops Exponential (negated a))
      else minus [one] (applied ops Inverse ([one] [+] applied ops Exponential a))
    else applied ops Logistic a.

  (** Coq-Interval's sine and cosine lose accuracy near the multiples of pi other than 0, and on
      wide ranges beyond a turn. So whole half turns are taken off their argument. *)
  Definition periodic (f : basic) (a : A) : A :=
    let k := whole_part (middle (extent ops a) / middle pi + 0.5) in
    if (k =? 0)%Z then applied ops f a
    else [if Z.odd k then - one else one] [*] applied ops f (a [+] [- (integer k * pi)]).

  Definition arcsine (a : A) : A :=
    if is_positive (one - square (extent ops a))
    then applied ops Arctangent (divided a (applied ops Root (minus [one] (a [*] a))))
    else unknown ops.

  Definition of_unary (f : unary) (a : A) : A :=
    match f with
    | Neg => negated a
    | Sqrt => applied ops Root a
    | Exp => applied ops Exponential a
    | Log => applied ops Logarithm a
    | Sin => periodic Sine a
    | Cos => periodic Cosine a
    | Tan => divided (periodic Sine a) (periodic Cosine a)
    | Asin => arcsine a
    | Acos => minus ([pi] [*] [half]) (arcsine a)
    | Atan => applied ops Arctangent a
    | Sinh => minus (applied ops Exponential a) (applied ops Exponential (negated a)) [*] [half]
    | Cosh => (applied ops Exponential a [+] applied ops Exponential (negated a)) [*] [half]
    | Tanh => minus ([integer 2] [*] logistic (a [+] a)) [one]
    | Abs => applied ops Ramp a [+] applied ops Ramp (negated a)
    end.

  Definition of_binary (f : binary) (a b : A) : A :=
    match f with
    | Add => a [+] b
    | Sub => minus a b
    | Mul => a [*] b
    | Div => divided a b
    | Power => applied ops Exponential (b [*] applied ops Logarithm a)
    | Min => negated (greater (negated a) (negated b))
    | Max => greater a b
    end.

  (** * Their soundness *)

  Variable encloses : A -> R -> R -> Prop.
  Hypothesis Sound : is_sound ops encloses.

  Let Constant := constant_sound _ _ Sound.
  Let Plus := plus_sound _ _ Sound.
  Let Times := times_sound _ _ Sound.
  Let Applied := applied_sound _ _ Sound.

  Lemma encloses_equal a x x' y y' : encloses a y y' -> y = x /\ y' = x' -> encloses a x x'.
  Proof. now intros Encloses [<- <-]. Qed.

  Lemma negated_sound a x x' : encloses a x x' -> encloses (negated a) (- x) (- x').
  Proof.
    intros Encloses. eapply encloses_equal.
    - apply Times; [apply Constant, has_opposite, has_one | exact Encloses].
    - split; ring.
  Qed.

  (** This follows the form of an enclosure, and leaves its values to be compared. *)
  Ltac by_form :=
    eapply encloses_equal;
    [ repeat first [ eassumption | apply negated_sound | apply Plus | apply Times | apply Applied
                   | apply Constant; solve [eauto with intervals] ]
    | cbn [basic_value] ].

  Lemma raised_sound a x x' exponent :
    encloses a x x' -> encloses (raised a exponent) (x ^ exponent) (x' ^ exponent).
  Proof.
    intros Encloses. induction exponent as [|[|lower] IH].
    - apply Constant, has_one.
    - now rewrite !pow_1.
    - now apply (Times a _ x x').
  Qed.

  Lemma greater_sound a b x x' y y' :
    encloses a x x' -> encloses b y y' -> encloses (greater a b) (Rmax x y) (Rmax x' y').
  Proof.
    intros Encloses_a Encloses_b. unfold greater.
    destruct PrimFloat.ltb; by_form; unfold Rmax; split; repeat destruct Rle_dec; lra.
  Qed.

  Lemma logistic_sound a x x' :
    encloses a x x' -> encloses (logistic a) (/ (1 + exp (- x))) (/ (1 + exp (- x'))).
  Proof.
    intros Encloses. unfold logistic. destruct andb; [destruct PrimFloat.ltb|].
    - by_form. easy.
    - by_form. pose proof (exp_pos x). pose proof (exp_pos x').
      rewrite !exp_Ropp. split; field; lra.
    - now apply (Applied Logistic).
  Qed.

  Lemma periodic_sound f a x x' :
    f = Sine \/ f = Cosine -> encloses a x x' -> encloses (periodic f a) (basic_value f x) (basic_value f x').
  Proof.
    intros Kind Encloses. unfold periodic. generalize (whole_part (middle (extent ops a) / middle pi + 0.5)).
    intros k. destruct Z.eqb; [now apply Applied|]. destruct (half_turns k) as [Sine_k Cosine_k].
    destruct (Z.odd k), Kind as [-> | ->]; by_form;
      rewrite ?sin_plus, ?cos_plus, sin_neg, cos_neg, Sine_k, Cosine_k; split; ring.
  Qed.

  Lemma arcsine_sound a x x' : encloses a x x' -> encloses (arcsine a) (asin x) (asin x').
  Proof.
    intros Encloses. unfold arcsine.
    destruct is_positive eqn:Inside; [|apply (unknown_sound _ _ Sound)].
    destruct (extent_sound _ _ Sound _ _ _ Encloses) as [Has_x Has_x'].
    assert (0 < 1 - x * x /\ 0 < 1 - x' * x')
      by (split; apply (is_positive_sound _ _ Inside); enclose).
    rewrite !asin_atan by nra. by_form. easy.
  Qed.

  Lemma tanh_by_logistic x : 2 * / (1 + exp (- (x + x))) + - (1) = tanh x.
  Proof.
    unfold tanh, sinh, cosh. rewrite !exp_Ropp, exp_plus. pose proof (exp_pos x). field. nra.
  Qed.

  Theorem of_unary_sound f a x x' :
    encloses a x x' -> encloses (of_unary f a) (unary_value f x) (unary_value f x').
  Proof.
    intros Encloses. pose proof (arcsine_sound _ _ _ Encloses) as Arcsine.
    pose proof (logistic_sound _ _ _ (Plus _ _ _ _ _ _ Encloses Encloses)) as Logistic.
    pose proof (periodic_sound Sine _ _ _ (or_introl eq_refl) Encloses) as Sine.
    pose proof (periodic_sound Cosine _ _ _ (or_intror eq_refl) Encloses) as Cosine.
    destruct f; cbn [of_unary unary_value]; by_form; try easy.
    - unfold acos, asin. split; repeat destruct Rle_dec; lra.
    - split; apply tanh_by_logistic.
    - unfold Rmax, Rabs. split; repeat destruct Rle_dec; destruct Rcase_abs; lra.
  Qed.

  Theorem of_binary_sound f a b x x' y y' :
    encloses a x x' -> encloses b y y' ->
    encloses (of_binary f a b) (binary_value f x y) (binary_value f x' y').
  Proof.
    intros Encloses_a Encloses_b. destruct f; cbn [of_binary binary_value].
    1-5: now by_form.
    - eapply encloses_equal.
      + apply negated_sound, greater_sound; apply negated_sound; eassumption.
      + unfold Rmax, Rmin. split; repeat destruct Rle_dec; lra.
    - now apply greater_sound.
  Qed.
End Derived.
