package oip

import (
	"encoding/json"
	"slices"
	"sync"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// Limits of the condition language.
const (
	MaxConditions     = 8
	MaxConditionBytes = 512
	// MaxConditionCost is in CEL's units: about one for each operation.
	MaxConditionCost  = 2000
	maxConditionDepth = 32
)

const conditionsPath = "payload.scheduledExecution.conditions"

// conditionFunctions is all that a condition may call. It leaves out what
// could differ between machines (time zones, floating point) or run long
// (regular expressions); with macros off, there are no loops.
var conditionFunctions = []string{
	operators.LogicalAnd, operators.LogicalOr, operators.LogicalNot, operators.Conditional,
	operators.Equals, operators.NotEquals, operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals,
	operators.Add, operators.Subtract, operators.Multiply, operators.Divide, operators.Modulo, operators.Negate,
	operators.Index, operators.In,
	"size", "startsWith", "endsWith", "contains", "int", "timestamp", "duration",
}

var conditionEnv = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(
		cel.ClearMacros(),
		cel.ParserRecursionLimit(maxConditionDepth),
		cel.ASTValidators(cel.ValidateTimestampLiterals(), cel.ValidateDurationLiterals()),
		cel.Variable("now", cel.TimestampType),
		cel.Variable("height", cel.IntType),
		cel.Variable("asset", cel.MapType(cel.StringType, cel.DynType)),
	)
})

// Facts is what conditions can see, as the variables now, height and asset.
type Facts struct {
	Now    time.Time
	Height int64
	Asset  Asset
}

// CheckConditions checks that each condition is a boolean expression in the
// restricted language, which is a subset of CEL.
func CheckConditions(conditions []string) error {
	if len(conditions) > MaxConditions {
		return overLimit(conditionsPath, int64(len(conditions)), MaxConditions)
	}
	for i, condition := range conditions {
		if _, err := compileCondition(index(conditionsPath, i), condition); err != nil {
			return err
		}
	}
	return nil
}

// ConditionGas returns the gas for compiling and evaluating conditions once, at
// about 100 gas a microsecond. It reads only their text, so it is paid before the work.
func ConditionGas(conditions []string) (gas uint64) {
	const (
		perCondition = 20_000
		perByte      = 400
		// The parser must look far ahead to tell a negative number from a negation.
		perMinus = 12_000
		// The checker's work on a list grows with the square of its depth.
		perDepthSquared = 10
	)
	for _, condition := range conditions {
		gas += perCondition
		// A closing bracket may be inside a string, so it never lowers the depth.
		var depth uint64
		for _, c := range []byte(condition[:min(len(condition), MaxConditionBytes)]) {
			switch gas += perByte; c {
			case '[', '(', '{':
				depth = min(depth+1, maxConditionDepth)
				gas += perDepthSquared * depth * depth
			case '-':
				gas += perMinus * (1 + depth/8)
			}
		}
	}
	return gas
}

// EvalConditions returns nil if every condition is true. One that fails to
// evaluate, such as by naming a missing field or passing its cost limit, is not met.
func EvalConditions(conditions []string, facts Facts) error {
	if len(conditions) == 0 {
		return nil
	}
	asset, err := ToObject(facts.Asset)
	if err != nil {
		return err
	}
	variables := map[string]any{"now": facts.Now.UTC(), "height": facts.Height, "asset": withoutFloats(asset)}
	for i, condition := range conditions {
		path := index(conditionsPath, i)
		program, err := compileCondition(path, condition)
		if err != nil {
			return err
		}
		result, _, err := program.Eval(variables)
		if err != nil {
			return ErrConditionNotMet.Errorf(path, "%v", err)
		}
		if result != types.True {
			return ErrConditionNotMet.Errorf(path, "is false")
		}
	}
	return nil
}

func compileCondition(path, condition string) (cel.Program, error) {
	if len(condition) > MaxConditionBytes {
		return nil, ErrInvalidCondition.Errorf(path, "has %d bytes, the limit is %d", len(condition), MaxConditionBytes)
	}
	env, err := conditionEnv()
	if err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(condition)
	if issues.Err() != nil {
		return nil, ErrInvalidCondition.Errorf(path, "%s", issues.Errors()[0].Message)
	}
	if what := forbidden(parsed.NativeRep().Expr()); what != "" {
		return nil, ErrInvalidCondition.Errorf(path, "may not use %s", what)
	}
	checked, issues := env.Check(parsed)
	if issues.Err() != nil {
		return nil, ErrInvalidCondition.Errorf(path, "%s", issues.Errors()[0].Message)
	}
	if t := checked.OutputType(); !t.IsExactType(cel.BoolType) && !t.IsExactType(cel.DynType) {
		return nil, ErrInvalidCondition.Errorf(path, "must be true or false, but is of type %s", t)
	}
	program, err := env.Program(checked, cel.CostLimit(MaxConditionCost))
	if err != nil {
		return nil, ErrInvalidCondition.Errorf(path, "%v", err)
	}
	return program, nil
}

// forbidden names a part of the expression that is outside the language, or returns "".
func forbidden(root ast.Expr) (what string) {
	ast.PreOrderVisit(root, ast.NewExprVisitor(func(e ast.Expr) {
		switch e.Kind() {
		case ast.CallKind:
			if name := e.AsCall().FunctionName(); !slices.Contains(conditionFunctions, name) {
				what = "the function " + name
			}
		case ast.LiteralKind:
			if e.AsLiteral().Type() == types.DoubleType {
				what = "a floating-point number"
			}
		case ast.MapKind, ast.StructKind, ast.ComprehensionKind:
			what = "a map, a struct or a loop"
		default:
		}
	}))
	return what
}

// withoutFloats turns whole numbers into integers, and others into strings.
func withoutFloats(value any) any {
	switch v := value.(type) {
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return n
		}
		return string(v)
	case []any:
		for i, item := range v {
			v[i] = withoutFloats(item)
		}
	case Object:
		for name, item := range v {
			v[name] = withoutFloats(item)
		}
	}
	return value
}
