//go:build !unix

package rpcserver

import "math"

func openFiles() int { return math.MaxInt32 }
