(** Polynomials whose coefficients are floats. Each stands for one exact function, so it has a
    derivative. The approximate solution of a step is such a polynomial. *)

From Coq Require Import Floats Reals.
From Coquelicot Require Import Coquelicot.
From ClrtCert Require Import Intervals Polynomials.
Open Scope R_scope.

(** This is Horner's form again. The [size] of a node only guides guesses. *)
Inductive path := Zero | Float (c : float) | Horner (size : float) (a b : path).

Fixpoint value_at (f : path) (p : place) : R :=
  match f with
  | Zero => 0
  | Float c => real c
  | Horner _ a b => value_at a (rest p) + p O * value_at b p
  end.

Fixpoint exactly (f : path) : polynomial :=
  match f with
  | Zero => Null
  | Float c => Constant (point c)
  | Horner _ a b => node (exactly a) (exactly b)
  end.

Lemma exactly_sound f : forall p, holds (exactly f) p (value_at f p).
Proof. induction f; intros p; [easy | apply has_point | eapply holds_node; eauto]. Qed.

(** * The derivative by the first variable *)

Fixpoint slope_at (f : path) (p : place) : R :=
  match f with
  | Horner _ _ b => value_at b p + p O * slope_at b p
  | _ => 0
  end.

Lemma slope_is_derivative f p t :
  is_derive (fun s => value_at f (push s p)) t (slope_at f (push t p)).
Proof.
  apply is_derive_Reals. induction f as [| |size a _ b IH]; try apply derivable_pt_lim_const.
  replace (slope_at _ _)
    with (0 + (1 * value_at b (push t p) + t * slope_at b (push t p))) by (simpl; ring).
  apply (derivable_pt_lim_plus (fun _ => value_at a p) (fun s => s * value_at b (push s p))).
  - apply derivable_pt_lim_const.
  - apply (derivable_pt_lim_mult id (fun s => value_at b (push s p))); [|exact IH].
    apply derivable_pt_lim_id.
Qed.

(** This encloses the derivative of x^k * f, divided by x^(k - 1). That is k * f + x * f'. *)
Fixpoint derivative_from (k : Z) (f : path) : polynomial :=
  match f with
  | Horner _ a b => node (scale (integer k) (exactly a)) (derivative_from (k + 1) b)
  | _ => scale (integer k) (exactly f)
  end.

Lemma derivative_from_sound p f : forall k,
  holds (derivative_from k f) p (IZR k * value_at f p + p O * slope_at f p).
Proof.
  assert (Scaled : forall k g q, holds (scale (integer k) (exactly g)) q (IZR k * value_at g q)).
  { intros. apply scale_sound; [apply has_integer | apply exactly_sound]. }
  induction f as [| |size a _ b IH]; intros k.
  1-2: eapply holds_equal; [apply Scaled | simpl; ring].
  eapply holds_node; [apply Scaled | apply IH | rewrite plus_IZR; simpl; ring].
Qed.

Definition derivative (f : path) : polynomial :=
  match f with Horner _ _ b => derivative_from 1 b | _ => Null end.

Lemma derivative_sound f p : holds (derivative f) p (slope_at f p).
Proof. destruct f; try easy. eapply holds_equal; [apply derivative_from_sound | simpl; ring]. Qed.
