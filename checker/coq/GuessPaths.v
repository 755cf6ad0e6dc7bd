(** This guesses the path of a step by Picard's iteration, in plain floating point.

    Nothing here is proved. A poor guess makes the proved error large, or the step fail. *)

From Coq Require Import Floats List.
From ClrtCert Require Import Intervals Polynomials Paths Functions Series Expressions Arithmetic Evaluation.
Import ListNotations.
Open Scope float_scope.

(** * Arithmetic on paths *)

(** This is the sum of the magnitudes of all coefficients. *)
Definition size (f : path) : float :=
  match f with Zero => 0 | Float c => abs c | Horner size _ _ => size end.

Definition horner (a b : path) : path :=
  match a, b with
  | Zero, Zero | Float _, Zero => a
  | _, _ => Horner (size a + size b) a b
  end.

Fixpoint middles (f : polynomial) : path :=
  match f with
  | Null => Zero
  | Constant c => Float (middle c)
  | Node _ a b => horner (middles a) (middles b)
  end.

Fixpoint offset (c : float) (f : path) : path :=
  match f with
  | Zero => Float c
  | Float d => Float (c + d)
  | Horner _ a b => horner (offset c a) b
  end.

Fixpoint total (f g : path) : path :=
  match f, g with
  | Zero, _ => g
  | _, Zero => f
  | Float c, _ => offset c g
  | _, Float c => offset c f
  | Horner _ a b, Horner _ c d => horner (total a c) (total b d)
  end.

(** This leaves out each part of the result that is no larger than [least]. *)
Fixpoint multiple (least c : float) (f : path) : path :=
  if least <? abs c * size f then
    match f with
    | Zero => Zero
    | Float d => Float (c * d)
    | Horner _ a b => horner (multiple least c a) (multiple least c b)
    end
  else Zero.

Fixpoint product_up_to (depth : nat) (least : float) (f g : path) : path :=
  match f, g, depth with
  | Float c, _, _ => multiple least c g
  | _, Float c, _ => multiple least c f
  | Horner of_f a b, Horner of_g c d, S depth =>
      if least <? of_f * of_g then
        let times := product_up_to depth least in
        horner (times a c) (total (times (horner a Zero) d) (times b g))
      else Zero
  | _, _, _ => Zero
  end.

Definition path_product : float -> path -> path -> path := product_up_to 1000.

Fixpoint constant_term (f : path) : float :=
  match f with Zero => 0 | Float c => c | Horner _ a _ => constant_term a end.

Fixpoint terms (f : path) : float :=
  match f with Zero => 0 | Float _ => 1 | Horner _ a b => terms a + terms b end.

(** On a wide range a series would get ever more terms. So one that is large keeps fewer of them. *)
Definition thrift (inner : path) : float :=
  let excess := larger 1 (terms inner * 0x1p-10) in excess * excess * excess * excess.

Fixpoint path_composed (least : float) (coefficients : list interval) (distance : path) : path :=
  match coefficients with
  | [] => Zero
  | first :: others =>
      let inner := path_composed (least / size distance) others distance in
      offset (middle first) (path_product (least * thrift inner) distance inner)
  end.

(** This takes the same series as the proof will, so that a kink gets about the same line. *)
Definition path_function (tolerance : float) (f : basic) (g : path) : path :=
  let argument := range (exactly g) in
  let centre := middle argument in
  let coefficients := best_series f argument centre in
  path_composed (tolerance * magnitude (basic_range f argument)) coefficients (offset (- centre) g).

Definition paths (tolerance : float) : arithmetic path := {|
  constant c := Float (middle c);
  unknown := Float nan;
  plus := total;
  times f g := path_product (tolerance * size f * size g) f g;
  applied := path_function tolerance;
  extent f := range (exactly f);
  has_series := true
|}.

(** * Picard's iteration

    The first variable is the time, from -1 to 1. *)

(** This is h times the integral of x^(k - 1) * f from 0, divided by x^k. *)
Fixpoint integral_from (least h k : float) (f : path) : path :=
  match f with
  | Horner _ a b => horner (multiple least (h / k) a) (integral_from least h (k + 1) b)
  | _ => multiple least (h / k) f
  end.

Fixpoint at_start (f : path) : path :=
  match f with Horner _ a b => total a (multiple 0 (-1) (at_start b)) | _ => f end.

Section Picard.
  Variables (field : program) (h : float) (time : path) (states given : list path) (widths : list float).

  (** A motion is a path less its start, up to a constant in time. *)
  Definition improved (motions : list path) (tolerance : float) : list path :=
    let moved := map (fun '(x, motion) => total (horner (total x (multiple 0 (-1) (at_start motion))) Zero) motion)
                     (combine states motions) in
    let rates := evaluate (paths tolerance) field (time :: moved ++ given) in
    map (fun '(x, rate, wide) =>
           let least := 0.03125 * tolerance * (size x + h * size rate + 0x1p-7 * wide) in
           horner Zero (integral_from least h 1 rate))
        (combine (combine states rates) widths).

  (** What an iteration leaves out shrinks ever faster in the later ones. So the early ones can be
      coarse. *)
  Fixpoint iterated (most : nat) (later tolerance : float) : list path :=
    match most with
    | S most =>
        if tolerance <? 0.25
        then improved (iterated most (later + 1) (tolerance * later)) tolerance
        else map (fun _ => Zero) states
    | O => map (fun _ => Zero) states
    end.

  Definition guess_motions (tolerance : float) : list path := iterated 30 3 tolerance.
End Picard.
