// Package transfer follows packets: [Wait] follows one to its final result from
// the chain that sent it, and [Chains.Trace] shows where it is on every hop.
// A [Tracer] does that with limits of your own.
//
// Both work for any packet of x/queue, credit transfers among them. They
// believe the nodes that they ask.
package transfer
