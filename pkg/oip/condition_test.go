package oip_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
)

// BenchmarkConditions gives the gas for a microsecond of compiling the costliest shapes.
func BenchmarkConditions(b *testing.B) {
	nest := func(open, inner, closing string, depth int) string {
		return strings.Repeat(open, depth) + inner + strings.Repeat(closing, depth)
	}
	fill := func(item, separator string, room int) string {
		return item + strings.Repeat(separator+item, (room-len(item))/len(separator+item))
	}
	for name, condition := range map[string]string{
		"ordinary":         "asset.metadata.missedPayments >= 3",
		"comparisons":      fill("1==1", "&&", 512),
		"nested lists":     fill(nest("[", "", "]", 30)+"=="+nest("[", "", "]", 30), "&&", 512),
		"negatives":        "[" + fill("-1", ",", 500) + "]==[]",
		"nested negatives": nest("[", fill("-1", ",", 440), "]", 28) + "==[]",
		"nested negations": nest("-(", "-1", ")", 14) + "==1",
		"differences":      fill("-1- -1- -1- -1<-1", "&&", 512),
		"choices":          fill(nest("(true?", "true", ":true)", 7), "&&", 512),
	} {
		b.Run(name, func(b *testing.B) {
			conditions := []string{condition}
			for b.Loop() {
				require.NoError(b, oip.CheckConditions(conditions))
			}
			b.ReportMetric(float64(oip.ConditionGas(conditions))*float64(b.N)/float64(b.Elapsed().Microseconds()), "gas/µs")
		})
	}
}
