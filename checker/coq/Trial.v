(** A trial follows one cell as the check would, and reports how that went.

    The exporter makes its plan from such reports. No theorem rests on them. *)

From Coq Require Import Floats List.
From ClrtCert Require Import Intervals Polynomials Subdivision Conditions Sets GuessSteps Phase Models Check.
Import ListNotations.

Definition as_float (count : nat) : float := Nat.iter count (fun sum => sum + 1)%float 0%float.

(** A cell is named by its halvings: each an axis, and whether it takes the upper half. *)
Definition cell_at (M : model) (halvings : list (nat * bool)) : list polynomial :=
  fold_left (fun cell (halving : nat * bool) => (if snd halving then upper_half else lower_half) (fst halving) cell)
            halvings (whole_set M).

(** This counts the claims before the first that is proved within a few tests. *)
Fixpoint unproved_before (effort : hints) (set : list polynomial) (choices : list claim) : float :=
  match choices with
  | [] => 0
  | goal :: choices =>
      if search (tolerance effort) (says goal) most_halvings 200 (needed (true :: needs goal) set)
      then 0 else 1 + unproved_before effort set choices
  end%float.

Definition code_of (why : failure) : list float :=
  match why with
  | TooLoose => [1; 0]
  | TooManySteps => [2; 0]
  | Unproved number => [3; as_float number]
  | BadJump => [4; 0]
  | BadModel => [5; 0]
  end%float.

(** The report has the outcome with some figures, and the blame. If the cell gets to the end, it also
    has the first bounds that hold there, out of ever wider [choices] for each variable. *)
Definition trial (M : model) (choices : list (list claim)) (halvings : list (nat * bool)) (effort : hints) :=
  let cell := cell_at M halvings in
  let report code seen bounds :=
    [code ++ [now seen; steps seen; most_terms seen; worst_error seen]; blame seen; bounds] in
  if is_outside cell then report [0; 0]%float (first_notes 0 0) [] else
  match follow M effort cell with
  | Failed why seen => report (code_of why) seen []
  | Reached s seen =>
      let n := variables M in
      match open n s with
      | None => report (code_of TooLoose) seen []
      | Some o =>
          let set := lift n cell.[0] :: at_instant n (given_in M cell) everything o in
          report [0; 0]%float seen (map (unproved_before effort set) choices)
      end
  end.
