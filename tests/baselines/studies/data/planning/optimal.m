function mpc = optimal
% The cheap plant at bus 1 sends all that the two lines to bus 2 can carry.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 380 1 1.1 0.9;
2 2 1900 0 0 0 1 1 0 380 1 1.1 0.9;
3 1 100 0 0 0 1 1 0 380 1 1.1 0.9;
];
mpc.gen = [
1 1000 0 9000 -9000 1 100 1 3000 0;
2 1000 0 9000 -9000 1 100 1 3000 0;
];
mpc.branch = [
1 2 0 0.01 0 500 0 0 0 0 1 -360 360;
1 2 0 0.01 0 500 0 0 0 0 1 -360 360;
2 3 0 0.01 0 200 0 0 0 0 1 -360 360;
2 3 0 0.01 0 200 0 0 0 0 1 -360 360;
];
