(** Guesses from the shape of a polynomial. Nothing here is proved, or needs to be. *)

From Coq Require Import Floats List.
From ClrtCert Require Import Intervals Polynomials Paths GuessPaths.
Import ListNotations.
Open Scope float_scope.

(** This is the part of f that has none of the first n variables. *)
Fixpoint without (n : nat) (f : path) : path :=
  match n, f with S n, Horner _ a _ => without n a | _, _ => f end.

(** For each variable, these are the coefficients of its first and its second power. *)
Fixpoint pure_terms (f : path) : list (float * float) :=
  match f with
  | Horner _ a b =>
      (constant_term b, match b with Horner _ _ c => constant_term c | _ => 0 end) :: pure_terms a
  | _ => []
  end.

(** These are the first n variables that have a linear term, each with its coefficient. *)
Definition linear_terms (n : nat) (f : path) : list (nat * float) :=
  filter (fun '(_, c) => 0 <? abs c) (combine (seq 0 n) (map fst (pure_terms f))).

Fixpoint free_term (f : polynomial) : interval :=
  match f with Null => Intervals.zero | Constant c => c | Node _ a _ => free_term a end.

(** These are the entries of a zonotope's row that matter beside its new error. *)
Definition main_generators (row : polynomial) : path :=
  multiple (0x1p-10 * magnitude (free_term row)) 1 (middles row).

(** * Which variable to halve *)

Fixpoint added (xs ys : list float) : list float :=
  match xs, ys with
  | x :: xs, y :: ys => x + y :: added xs ys
  | [], _ => ys
  | _, [] => xs
  end.

(** For each variable, this adds up the terms, each times that variable's exponent in it. *)
Fixpoint weights (f : path) : list float :=
  match f with
  | Horner _ a b => added (size b :: weights a) (weights b)
  | _ => []
  end.

(** A linear term has an exact range, so it counts for less. The result is relative to f's width. *)
Definition curvatures (f : path) : list float :=
  let spread := size f - abs (constant_term f) + 0x1p-40 * size f + 0x1p-300 in
  map (fun weight => weight / spread)
      (added (weights f) (map (fun '(linear, _) => -0.9375 * abs linear) (pure_terms f))).

Fixpoint heaviest (items : list float) : nat * float :=
  match items with
  | [] => (O, 0)
  | first :: others =>
      let '(place, weight) := heaviest others in
      if first <? weight then (S place, weight) else (O, first)
  end.

Definition guess_axis (margins : list polynomial) : nat :=
  fst (heaviest (fold_left added (map (fun f => curvatures (middles f)) margins) [])).

(** * Lagrange's multiplier

    It is the best one if the margin is linear and the constraint is that of a ball. *)
Definition guess_multiplier (margin constraint : polynomial) : float :=
  let ball := middles constraint in
  let over_axes term items :=
    fold_left (fun sum '(a, (_, bend)) => if bend <? 0x1p-30 * - size ball then sum + term a / (-4 * bend) else sum)
              (combine items (pure_terms ball)) 0 in
  let squared '(linear, _) := linear * linear in
  let peak := constant_term ball + over_axes squared (pure_terms ball) in
  PrimFloat.sqrt (over_axes squared (pure_terms (middles margin)) / peak).
