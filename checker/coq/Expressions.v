(** The expressions of a model as data, and their real values.

    A theorem about a model is written in plain reals. Its proof gives the same expressions in
    this form, and Coq sees by computation that they have those values. *)

From Coq Require Import Reals QArith List.
From ClrtCert Require Import Definitions.
Import ListNotations.
Open Scope R_scope.

Inductive unary := Neg | Sqrt | Exp | Log | Sin | Cos | Tan | Asin | Acos | Atan | Sinh | Cosh | Tanh | Abs.
Inductive binary := Add | Sub | Mul | Div | Power | Min | Max.

(** [Var i] is entry i of a list of values, the environment. *)
Inductive expression :=
  | Var (index : nat)
  | Int (z : Z)
  | Ratio (q : Q)
  | Pi
  | Unary (f : unary) (a : expression)
  | Binary (f : binary) (a b : expression)
  | Pow (a : expression) (exponent : nat).

(** A program puts further values before its environment, and then gives some results.
    [Call] puts there all the entries of a network's result. *)
Inductive program :=
  | Return (results : list expression)
  | Let (definition : expression) (next : program)
  | Call (layers : network) (arguments : list expression) (entries : nat) (next : program).

Definition unary_value (f : unary) (x : R) : R :=
  match f with
  | Neg => - x
  | Sqrt => sqrt x
  | Exp => exp x
  | Log => ln x
  | Sin => sin x
  | Cos => cos x
  | Tan => tan x
  | Asin => asin x
  | Acos => acos x
  | Atan => atan x
  | Sinh => sinh x
  | Cosh => cosh x
  | Tanh => tanh x
  | Abs => Rabs x
  end.

Definition binary_value (f : binary) (x y : R) : R :=
  match f with
  | Add => x + y
  | Sub => x - y
  | Mul => x * y
  | Div => x / y
  | Power => Rpower x y
  | Min => Rmin x y
  | Max => Rmax x y
  end.

Fixpoint value (e : expression) (environment : list R) : R :=
  match e with
  | Var index => nth index environment 0
  | Int z => IZR z
  | Ratio q => Q2R q
  | Pi => PI
  | Unary f a => unary_value f (value a environment)
  | Binary f a b => binary_value f (value a environment) (value b environment)
  | Pow a exponent => value a environment ^ exponent
  end.

Fixpoint values (code : program) (environment : list R) : list R :=
  match code with
  | Return results => map (fun e => value e environment) results
  | Let definition next => values next (value definition environment :: environment)
  | Call layers arguments entries next =>
      let results := map (call layers (map (fun e => value e environment) arguments)) (seq 0 entries) in
      values next (results ++ environment)
  end.

(** This is the result with the number i. *)
Definition result (code : program) (environment : list R) (i : nat) : R :=
  nth i (values code environment) 0.
